"""Figures in a narrow space. One that does not fit is left out whole, and never cut short."""

from collections.abc import Mapping, Sequence

from apdbench.gui._qt import Qt, QtGui, QtWidgets
from apdbench.gui._widgets.controls import GAP, label, say, scaled_font, tip

_Policy = QtWidgets.QSizePolicy.Policy
_SCALES = (1.0, 0.9, 0.8)
_BETWEEN = "   "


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
    """A few rows under a header, which ``hints`` explains. It shrinks, then drops last columns."""

    def __init__(self, hints: Mapping[str, str]) -> None:
        super().__init__()
        self.header: Sequence[str] = []
        self.rows: Sequence[Sequence[str]] = []
        self._hints = hints
        self._cells: dict[tuple[int, int], QtWidgets.QLabel] = {}
        self._grid = QtWidgets.QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(3)
        self._grid.setHorizontalSpacing(GAP + 2)
        self._grid.setSizeConstraint(QtWidgets.QLayout.SizeConstraint.SetNoConstraint)
        self.setSizePolicy(_Policy.Ignored, _Policy.Fixed)

    def set_rows(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.header, self.rows = header, rows
        font, columns = self._fitting()
        lines = enumerate((header, *rows))
        texts = {(i, j): text for i, line in lines for j, text in enumerate(line[:columns])}
        for new in texts.keys() - self._cells.keys():
            self._add_cell(*new)
        for (index, place), cell in self._cells.items():
            say(cell, texts.get((index, place), ""))
            cell.setFont(font)
            if index == 0:
                tip(cell, self._hints.get(cell.text(), ""))
                self._grid.setColumnStretch(place, int(place < columns))
        left_out = ", ".join(header[columns:])
        tip(self, f"Widen this to see: {left_out}." if left_out else "")

    def resizeEvent(self, event: QtGui.QResizeEvent | None) -> None:
        self.set_rows(self.header, self.rows)

    def _fitting(self) -> tuple[QtGui.QFont, int]:
        """The largest font in which all columns fit, or the smallest and as many as do."""
        for font in map(scaled_font, _SCALES):
            width, room, count = QtGui.QFontMetrics(font).horizontalAdvance, self.width(), 0
            for column in zip(self.header, *self.rows, strict=True):
                room -= max(map(width, column)) + 2 + (GAP + 2 if count else 0)
                if room < 0:
                    break
                count += 1
            else:
                break
        return font, count

    def _add_cell(self, index: int, place: int) -> None:
        self._cells[index, place] = cell = label(role="" if index else "muted")
        cell.setAlignment(Qt.AlignmentFlag.AlignRight if place else Qt.AlignmentFlag.AlignLeft)
        cell.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._grid.addWidget(cell, index, place)
