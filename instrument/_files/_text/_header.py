"""What the words around a table say: column names, units and the scope's settings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from apdbench.analysis._errors import InputError
from apdbench.instrument._files._text._dialect import Dialect
from apdbench.instrument._files._text._table import Table
from apdbench.instrument._files._text._units import find_unit, split_heading

_TIME_NAME = re.compile(
    r"t|x|x-axis|time\b.*|times|time_.*|zeit.*|temps|tiempo|tempo|tijd|tid|czas|čas|aika|"
    r"время|时间|時間|時刻|시간",
    re.IGNORECASE,
)
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_SETTING_LINES = 100


@dataclass(frozen=True)
class Heading:
    name: str = ""
    unit: str = ""

    @property
    def says_time(self) -> bool:
        unit = find_unit(self.unit)
        return bool(_TIME_NAME.fullmatch(self.name) or (unit and unit.base == "s"))


class Settings:
    """The "key, value" pairs above and beside a table. Keys lose their case and their blanks."""

    def __init__(self, table: Table) -> None:
        self._values: dict[str, list[str]] = {}
        # One column of numbers does not show how its header separates cells.
        dialect = table.dialect if table.dialect.delimiter else Dialect(",")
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
            self._values.setdefault(_key(name or key), []).append(
                f"{value} {unit * bool(name)}".strip()
            )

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
        return value if abs(value) < 1e30 else None


def _key(text: str) -> str:
    return re.sub(r"[\s_]", "", text.lower())


def read_headings(table: Table, settings: Settings) -> list[Heading]:
    """A heading for each column, from a row of names, a row of units, or both."""
    rows = [_heading_cells(line, table) for line in table.above[-2:]]
    last = rows[-1] if rows else None
    if last is None:
        _refuse_stray_units(table.above[-1:])
        return [Heading()] * len(table.columns)
    headings = [Heading(*split_heading(cell)) for cell in last]
    if len(rows) == 2 and rows[0] and _is_unit_row(headings):
        names = [Heading(*split_heading(cell)) for cell in rows[0]]
        if not any(map(table.dialect.is_value, rows[0][1:])) or names[0].says_time:
            first = names[0].name if names[0].says_time else ""
            headings = [
                Heading(name.name, own.unit or name.unit or _unit_word(own.name))
                for name, own in zip(names, headings, strict=True)
            ]
            if rows[0][0].lower() == "source":
                headings[0] = Heading(first, headings[0].unit)
            elif _key(rows[0][0]) in _SETTING_KEYS:
                headings = [Heading("", heading.unit) for heading in headings]
    return headings


_SETTING_KEYS = ("horizontalscale", "model", "modelnumber", "serialnumber", "softwareversion")


def _is_unit_row(headings: Sequence[Heading]) -> bool:
    return not headings[0].name and (
        bool(headings[0].unit) or any(not h.name and h.unit for h in headings)
    )


def _unit_word(cell: str) -> str:
    return "" if cell.lower() in ("value", "values") else cell


def _heading_cells(line: str, table: Table) -> list[str] | None:
    """The cells above the columns. A heading row may be separated otherwise than the numbers."""
    line, columns = line.lstrip("#% "), table.columns
    own = table.dialect.cells(line)
    if table.dialect.delimiter and len(own) > columns[-1]:
        return [own[i] for i in columns]
    words = re.sub(r"\s+(?=[(\[])", "\0", line).split()
    for cells in (
        *(Dialect(delimiter).cells(line) for delimiter in ",;\t"),
        re.split(r"\s{2,}", line.strip()),
        [word.replace("\0", " ").strip('"') for word in words],
    ):
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) == len(columns):
            return cells
    # Rigol's newer files follow the names with settings: CH1V,t0 = -1e-3,tInc = 1e-6.
    named = [cell for cell in Dialect(",").cells(line) if cell and "=" not in cell]
    return named if len(named) == len(columns) else None


def _refuse_stray_units(lines: Sequence[str]) -> None:
    for line in lines:
        for word in re.findall(r"(?:[(\[/_]|\bin )\s*([^\s()\[\],;]+)", line[:10_000]):
            if (unit := find_unit(word)) and unit.factor != 1:
                raise InputError(
                    f"the heading {line[:60]!r} names the unit {word!r} but does not line up "
                    "with the columns: give each column one heading"
                )
