"""The header of a known layout: rows that begin with a key, above rows of numbers."""

import re
from collections.abc import Sequence

from apdbench.analysis._core import InputError
from apdbench.instrument._files.problems import damaged, malformed
from apdbench.instrument._files.text.dialect import EITHER_MARK, TextDialect
from apdbench.instrument._files.text.header import setting_key

ROW_OF_NUMBERS = re.compile(r'^[ \t",;|]*[+−-]?[.,]?\d.*', re.MULTILINE)


class Head:
    """The header that runs from ``start`` to the first row of numbers after ``mark``.

    Attributes:
        rows: The cells of each line that is not blank.
        end: Where the numbers begin in the text.
        first: The cells of their first row.
        numeric: The places of those that hold a number.
    """

    def __init__(self, text: str, mark: int, start: int = 0) -> None:
        first = ROW_OF_NUMBERS.search(text, mark)
        if first is None:
            raise damaged("the file ends before its samples")
        marked = text[mark : mark + 200].partition("\n")[0]
        delimiter = next((d for line in (first[0], marked) for d in ";\t|," if d in line), None)
        self.dialect, self.end = TextDialect(delimiter, EITHER_MARK), first.start()
        self.lines = [line for line in text[start : self.end].split("\n") if line.strip()]
        self.rows = [cells for cells in map(self.dialect.cells, self.lines) if any(cells)]
        self.first = self.dialect.cells(first[0])
        self.numeric = [
            i for i, cell in enumerate(self.first) if cell and self.dialect.number(cell) is not None
        ]

    def row(self, *keys: str) -> list[str]:
        """The last row that has one of these keys, with the key as its first cell."""
        for cells in reversed(self.rows):
            key, _, value = cells[0].partition(":")
            if setting_key(key) in keys:
                return [key, *filter(None, [value.strip()]), *cells[1:]]
        return []

    def values(self, *keys: str) -> list[str]:
        """The cells of that row, less blanks and the key, which may stand before each."""
        return [cell for cell in self.row(*keys) if cell and setting_key(cell) not in keys]

    def each(self, count: int, *keys: str) -> list[str]:
        """A value for each of ``count`` traces; blank if the header has no such row."""
        values = self.values(*keys)
        if len(values) in (0, 1):
            return (values or [""]) * count
        if len(values) != count:
            raise malformed(
                f"the header has {len(values)} values of {self.row(*keys)[0]!r} for {count} "
                "traces: check that the file is whole"
            )
        return values

    def misfit(self, names: Sequence[str]) -> InputError:
        return malformed(
            f"the header describes {len(names)} traces, but the first row of samples has "
            f"{len(self.numeric)} numbers: check that the file is whole and keeps all its columns"
        )
