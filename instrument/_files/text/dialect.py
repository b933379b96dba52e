"""How a text file separates its cells and writes its numbers."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from apdbench.analysis._core import InputError
from apdbench.instrument._files.problems import ambiguous, not_waveform

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_OVERRANGE = re.compile(
    r"[+-]?(?:∞|inf(?:inity)?|1\.#inf0*|o\.?l\.?|ovl?d|over(?:[ -]?(?:range|load|flow))?)", re.I
)
_UNDERRANGE = re.compile(r"-?under(?:[ -]?(?:range|flow))?", re.I)
_MISSING = re.compile(r"[+-]?(?:nan|#?n/?a|null|none|1\.#(?:qnan|ind)0*)|#\S+[!?]|-+|", re.I)
_PLAIN_SIGNS = str.maketrans("−–－＋．０１２３４５６７８９", "---+.0123456789")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+")
_SPLIT_FRACTION = re.compile(r"-0|0\d+(?:[eE][+-]?\d+)?")


@dataclass(frozen=True)
class TextDialect:
    """``delimiter`` is None where any run of blanks separates cells. ``decimal`` may be both."""

    delimiter: str | None
    decimal: str = "."

    def cells(self, line: str) -> list[str]:
        if self.delimiter is None:
            return [cell.strip('"') for cell in line.split()]
        cells = line.split(self.delimiter)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """The cell's value: infinite for an overrange mark, NaN for none, None for other text."""
        if not cell.isascii():
            cell = cell.translate(_PLAIN_SIGNS)
        if self.decimal == "," and "." in cell:
            return None
        if "," in self.decimal:
            cell = cell.replace(",", ".")
        if _NUMBER.fullmatch(cell):
            return float(cell)
        if _OVERRANGE.fullmatch(cell):
            return -math.inf if cell[0] == "-" else math.inf
        if _UNDERRANGE.fullmatch(cell):
            return -math.inf
        return math.nan if _MISSING.fullmatch(cell) else None

    def is_value(self, cell: str) -> bool:
        value = self.number(cell)
        return value is not None and not math.isnan(value)


EITHER_MARK = ".,"
_DELIMITERS = ("\t", ";", "|", ",", None)


def no_table() -> InputError:
    advice = "save time and channels as columns, or one shot in each row"
    return not_waveform(f"the text holds no table of numbers: {advice}")


def find_dialect(lines: Sequence[str]) -> TextDialect:
    """The dialect in which typical rows hold numbers and little else."""

    def fit(dialect: TextDialect) -> float:
        rows = [[cell for cell in dialect.cells(line) if cell] for line in lines]
        return sum(sum(map(dialect.is_value, row)) / len(row) for row in rows if row)

    present = [d for d in _DELIMITERS if d is None or 2 * sum(d in x for x in lines) >= len(lines)]
    best = max((TextDialect(d, decimal) for d in present for decimal in ".,"), key=fit)
    if not lines or fit(best) < 0.25 * len(lines):
        raise no_table()
    rows = [best.cells(line) for line in lines]
    if fit(either := TextDialect(best.delimiter, EITHER_MARK)) > fit(best) and _mixed(either, rows):
        return either
    if best.decimal == "," and best.delimiter != ";":
        with_comma = [cell for row in rows for cell in row if "," in cell]
        if with_comma and all(map(_GROUPED.fullmatch, with_comma)):
            raise ambiguous(
                f"the comma in {with_comma[0]!r} may mark decimals or thousands: "
                "save numbers with a decimal point and no thousands separator"
            )
    if best == TextDialect(",") and not any("." in line for line in lines):
        return _comma_dialect(lines, [[cell for cell in row if cell] for row in rows])
    return best


def _mixed(either: TextDialect, rows: Sequence[Sequence[str]]) -> bool:
    """Whether some columns have decimal points and others decimal commas."""
    columns = [list(filter(either.is_value, cells)) for cells in zip_longest(*rows, fillvalue="")]
    points, commas = ([[c for c in cells if mark in c] for cells in columns] for mark in ".,")
    if any(dotted and with_comma for dotted, with_comma in zip(points, commas, strict=True)):
        return False
    for cells in filter(None, [*points, *commas]):
        if all(_GROUPED.fullmatch(cell.replace(".", ",")) for cell in cells):
            raise ambiguous(
                f"some columns have decimal points and others commas, so the mark in {cells[0]!r} "
                "may stand for thousands: save all numbers with a decimal point"
            )
    return True


def _comma_dialect(lines: Sequence[str], rows: Sequence[Sequence[str]]) -> TextDialect:
    """With no point in sight, commas may separate whole numbers, or be decimal commas."""
    split = [
        line
        for line, row in zip(lines, rows, strict=True)
        if "-0" in row[:1] or any(map(_SPLIT_FRACTION.fullmatch, row[1:]))
    ]
    pairs = all(len(row) <= 2 and not "".join(row[1:]).startswith("-") for row in rows)
    if split and pairs:
        return TextDialect(None, ",")
    # Two columns of which the first is not a counter or a time could be one column of decimals.
    firsts = [row[0] for row in rows if len(row) == 2]
    if split or (pairs and len(set(firsts)) < len(firsts) / 2 and all(len(x) < 3 for x in firsts)):
        raise ambiguous(
            f"the commas in {(split or lines)[0][:40]!r} may separate columns or mark decimals: "
            "save the table with decimal points, or with semicolons between the columns"
        )
    return TextDialect(",")
