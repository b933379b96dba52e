"""What the words around a table say: column names, units and the scope's settings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apdbench.instrument._files.overrange import is_number
from apdbench.instrument._files.problems import ambiguous, malformed
from apdbench.instrument._files.text.dialect import TextDialect
from apdbench.instrument._files.text.table import TextTable
from apdbench.instrument._files.text.units import find_unit, split_heading
from apdbench.instrument._files.time_axis import is_time_axis

_TIME_NAME = re.compile(
    r"t|x|x-axis|time\b.*|times|time_.*|zeit.*|temps|tiempo|tempo|tijd|tid|czas|čas|aika|"
    r"время|时间|時間|時刻|시간",
    re.IGNORECASE,
)
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_SETTING_NAME = re.compile(r"(?i)model|serial|version|scale|offset|units|label|rate|interval")
_NO_UNIT = re.compile(r"(?i)^(?:-*|values?|n/?a)$")
_SETTING_LINES, _HEADING_LINES = 100, 3


@dataclass(frozen=True)
class Heading:
    name: str = ""
    unit: str = ""

    @property
    def says_time(self) -> bool:
        unit = find_unit(self.unit)
        return bool(_TIME_NAME.fullmatch(self.name) or (unit and unit.base == "s"))


class HeaderSettings:
    """The "key, value" pairs above and beside a table. Keys lose their case and their blanks."""

    def __init__(self, table: TextTable) -> None:
        self._values: dict[str, list[str]] = {}
        # One column of numbers does not show how its header separates cells.
        dialect = table.dialect if table.dialect.delimiter else TextDialect(",")
        lines = [*table.above[:_SETTING_LINES], *table.above[_SETTING_LINES:][-2:]]
        above = [dialect.cells(line.lstrip("#% ")[:10_000]) for line in lines]
        for cells in [*above, *table.beside]:
            for cell, following in zip(cells, [*cells[1:], ""], strict=True):
                key, _, value = cell.replace("=", ":").partition(":")
                self._add(key, value.strip() or following)
        # Rigol puts the values of Start and Increment in the row below those words.
        if len(above) >= 2 and "increment" in map(str.lower, above[-2]):
            for key, value in zip(above[-2], above[-1], strict=False):
                self._values[_key(key)] = [value]

    def _add(self, key: str, value: str) -> None:
        name, unit = split_heading(key)
        if value and key:
            stated = f"{value} {unit}".strip() if name else value
            self._values.setdefault(_key(name or key), []).append(stated)

    def texts(self, *keys: str) -> list[str]:
        return next((self._values[key] for key in keys if key in self._values), [])

    def text(self, *keys: str) -> str:
        return next(iter(self.texts(*keys)), "")

    def number(self, *keys: str) -> float | None:
        """The number of "1e-9", "CH1:1e-9" or "2 ns", in base units."""
        match = re.fullmatch(rf"(?:\w+:\s*)?({_NUMBER})\s*(\S*)(?: .*)?", self.text(*keys)[:200])
        if match is None:
            return None
        unit = find_unit(match[2])
        if match[2] and unit is None and ":" not in match[2]:
            return None
        value = float(match[1].replace(",", ".")) * (unit.factor if unit else 1.0)
        return value if is_number(value) else None


def _key(text: str) -> str:
    return re.sub(r"[\s_]", "", text.lower())


def read_headings(table: TextTable) -> list[Heading]:
    """A heading for each column, from a row of names, a row of units, or both."""
    lines = table.above[-_HEADING_LINES:]
    earlier, last = [None, None, *(_heading_cells(line, table) for line in lines)][-2:]
    is_title = last and len(last) > 1 and not any(last[1:]) and not _names_time(last)
    last = None if is_title else last
    headings = [Heading(*split_heading(cell)) for cell in last or [""] * len(table.columns)]
    if last:
        _refuse_damaged_row(table, earlier, last)
    if earlier and last and _is_unit_row(headings) and not _SETTING_NAME.search(earlier[0]):
        names = [Heading(*split_heading(cell)) for cell in earlier]
        if names[0].says_time or not any(map(table.dialect.is_value, earlier)):
            headings = [
                Heading(name.name, own.unit or name.unit or _NO_UNIT.sub("", own.name))
                for name, own in zip(names, headings, strict=True)
            ]
    _refuse_stray_units(lines, headings)
    return headings


def _is_unit_row(headings: Sequence[Heading]) -> bool:
    if any(_TIME_NAME.fullmatch(heading.name) for heading in headings):
        return False
    bare = [heading for heading in headings if not _NO_UNIT.sub("", heading.name)]
    return any(heading.unit for heading in bare) or len(bare) == len(headings)


def _refuse_damaged_row(table: TextTable, earlier: list[str] | None, last: list[str]) -> None:
    """A first row with one bad cell must not pass for the row of names."""
    words = [cell for cell in last if not table.dialect.is_value(cell)]
    if len(words) in (0, len(last)) or _names_time(last) or _NO_UNIT.fullmatch(words[0]):
        return
    numbers = np.array([table.dialect.number(cell) for cell in last if cell not in words])
    are_samples = len(numbers) > 1 and (numbers != numbers.round()).any()
    under_names = earlier and _names_time(earlier) and not any(c[:1].isdigit() for c in earlier)
    has_decimals = re.search(r"\d[.,]\d", words[0])
    if has_decimals or under_names or (are_samples and not is_time_axis(numbers)):
        raise malformed(
            f"the row above line {table.lines[0]} has {words[0][:40]!r} among its numbers: "
            "mend or remove that row"
        )


def _names_time(cells: Sequence[str]) -> bool:
    return any(Heading(*split_heading(cell)).says_time for cell in cells)


def _heading_cells(line: str, table: TextTable) -> list[str] | None:
    """The cells above the columns. A heading row may be separated otherwise than the numbers."""
    line, columns = line.lstrip("#% "), table.columns
    own = table.dialect.cells(line)
    if table.dialect.delimiter and len(own) > columns[-1]:
        return [own[i] for i in columns]
    words = re.sub(r"\s+(?=[(\[])", "\0", line).split()
    for cells in (
        *(TextDialect(delimiter).cells(line) for delimiter in ",;\t"),
        re.split(r"\s{2,}", line.strip()),
        [word.replace("\0", " ").strip('"') for word in words],
    ):
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) == len(columns):
            return cells
    # Rigol's newer files follow the names with settings: CH1V,t0 = -1e-3,tInc = 1e-6.
    named = [cell for cell in TextDialect(",").cells(line) if cell and "=" not in cell]
    return named if len(named) == len(columns) else None


def _refuse_stray_units(lines: Sequence[str], headings: Sequence[Heading]) -> None:
    """Milliseconds or millivolts that were not matched to a column must not go unnoticed."""
    used = {find_unit(heading.unit) for heading in headings}
    for line in lines:
        if re.search(r"[,;:=\s]\s*[+-]?[.,]?\d+[^a-zA-Z]*(?:[eE][+-]?\d+)?\W*$", line[-200:]):
            continue
        for word in re.findall(r"[(\[]\s*([^\s()\[\]]{1,20})\s*[)\]]", line[:10_000]):
            if (unit := find_unit(word)) and unit.factor != 1 and unit not in used:
                raise ambiguous(
                    f"the line {line[:60]!r} names the unit {word!r}, but does not stand right "
                    "above the numbers with one heading for each column: make it so"
                )
