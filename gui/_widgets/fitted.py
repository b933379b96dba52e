"""Figures in a narrow space. One that does not fit is left out whole, and never cut short."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest

from apdbench.gui._qt import Qt, QtGui, QtWidgets
from apdbench.gui._widgets.controls import GAP, label, say, scaled_font, set_role, tip

_Policy = QtWidgets.QSizePolicy.Policy
_SCALES = (1.0, 0.9, 0.8)
_BETWEEN, _COLUMN_GAP = "   ", GAP + 2


class FittedLine(QtWidgets.QLabel):
    """As many of its parts as there is room for. Its tooltip has them all."""

    def __init__(self, role: str = "muted", scale: float = 1.0) -> None:
        super().__init__()
        self.parts: tuple[str, ...] = ()
        self._scale = scale
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("role", role)
        self.setSizePolicy(_Policy.Ignored, _Policy.Fixed)
        self.setFixedHeight(QtGui.QFontMetrics(scaled_font(scale)).height())

    def set(self, *parts: str) -> None:
        if (parts := tuple(filter(None, parts))) != self.parts:
            self.parts = parts
            self._fit()

    def resizeEvent(self, event: QtGui.QResizeEvent | None) -> None:
        self._fit()

    def _fit(self) -> None:
        whole = _BETWEEN.join(self.parts)
        for count in range(len(self.parts), -1, -1):
            text = _BETWEEN.join(self.parts[:count])
            for font in (scaled_font(self._scale * each) for each in _SCALES):
                if QtGui.QFontMetrics(font).horizontalAdvance(text) <= self.width():
                    self.setFont(font)
                    self.setText(text or ("…" if whole else ""))
                    tip(self, "" if text == whole else whole)
                    return


class TableView(QtWidgets.QWidget):
    """A few rows under a header that ``hints`` explains. Columns that do not fit go below."""

    def __init__(self, hints: Mapping[str, str]) -> None:
        super().__init__()
        self.header: Sequence[str] = []
        self.rows: Sequence[Sequence[str]] = []
        self._hints = hints
        self._cells: dict[tuple[int, int], QtWidgets.QLabel] = {}
        self._grid = QtWidgets.QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(3)
        self._grid.setHorizontalSpacing(_COLUMN_GAP)
        self._grid.setSizeConstraint(QtWidgets.QLayout.SizeConstraint.SetNoConstraint)
        self.setSizePolicy(_Policy.Ignored, _Policy.Fixed)

    def set_rows(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.header, self.rows = header, rows
        font, blocks = self._fitting()
        lines = [[line[place] for place in block] for block in blocks for line in (header, *rows)]
        texts = {(i, j): text for i, line in enumerate(lines) for j, text in enumerate(line)}
        for new in texts.keys() - self._cells.keys():
            self._add_cell(*new)
        for (index, place), cell in self._cells.items():
            text, is_header = texts.get((index, place), ""), index % (len(rows) + 1) == 0
            say(set_role(cell, "muted" if is_header else ""), text)
            cell.setFont(font)
            tip(cell, self._hints.get(text, "") if is_header else "")
            self._grid.setColumnStretch(place, int(any(place < len(each) for each in blocks)))
        left_out = [
            name for place, name in enumerate(header) if not any(place in b for b in blocks)
        ]
        tip(self, f"Widen this to see: {', '.join(left_out)}." if left_out else "")

    def resizeEvent(self, event: QtGui.QResizeEvent | None) -> None:
        if event is not None and event.size().width() != event.oldSize().width():
            self.set_rows(self.header, self.rows)

    def _fitting(self) -> tuple[QtGui.QFont, list[list[int]]]:
        """The font, and the columns of each block: the first one, and as many others as fit."""
        tried = []
        for scale in _SCALES:
            width = QtGui.QFontMetrics(font := scaled_font(scale)).horizontalAdvance
            columns = zip(self.header, *self.rows, strict=True)
            blocks = _blocks([max(map(width, each)) + 2 for each in columns], self.width())
            shown = len({place for block in blocks for place in block})
            # The smallest type serves only to lose no column.
            tried.append(((-shown, scale == _SCALES[-1], len(blocks)), font, blocks))
        return min(tried, key=lambda each: each[0])[1:]

    def _add_cell(self, index: int, place: int) -> None:
        self._cells[index, place] = cell = label()
        cell.setAlignment(Qt.AlignmentFlag.AlignRight if place else Qt.AlignmentFlag.AlignLeft)
        cell.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._grid.addWidget(cell, index, place)


def _blocks(widths: list[int], room: int) -> list[list[int]]:
    """All blocks share one grid, whose columns are as wide as their widest entries."""

    def fits(blocks: list[list[int]]) -> bool:
        sizes = [[widths[place] for place in block] for block in blocks]
        grid = [max(stack) for stack in zip_longest(*sizes, fillvalue=0)]
        return sum(grid) + _COLUMN_GAP * (len(grid) - 1) <= room

    blocks = [[0]] if widths and widths[0] <= room else []
    for place in range(1, len(widths) if blocks else 0):
        options = [*blocks[:-1], [*blocks[-1], place]], [*blocks, [0, place]]
        blocks = next(filter(fits, options), blocks)
    return blocks
