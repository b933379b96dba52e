"""Small building blocks. Text that they are given is always shown as plain text."""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from apdbench.analysis._core import InputError, Setting, format_quantity, parse_quantity
from apdbench.gui._qt import Qt, QtCore, QtGui, QtWidgets, Signal
from apdbench.gui._widgets.text import sentence

_Widget = TypeVar("_Widget", bound=QtWidgets.QWidget)
Part = QtWidgets.QWidget | QtWidgets.QLayout | None
GAP = 6


def tip(widget: _Widget, text: str) -> _Widget:
    widget.setToolTip(f"<qt>{html.escape(text)}</qt>" if text else "")
    return widget


def set_role(widget: _Widget, role: str) -> _Widget:
    """Choose the widget's look in the style sheet."""
    if (widget.property("role") or "") != role:
        widget.setProperty("role", role)
        if style := widget.style():
            style.unpolish(widget)
            style.polish(widget)
    return widget


def label(
    text: str = "", role: str = "", *, wrap: bool = False, scale: float = 1.0
) -> QtWidgets.QLabel:
    made = QtWidgets.QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    made.setProperty("role", role)
    if wrap:
        made.setWordWrap(True)
        # Else one long word, such as a path, would widen the window.
        made.setMinimumWidth(40)
        made.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    if scale != 1:
        made.setFont(scaled_font(scale))
    return made


def say(target: QtWidgets.QLabel, text: str) -> None:
    """Set a label that takes no room while it is empty."""
    target.setText(text)
    target.setVisible(bool(text))


def warn(target: QtWidgets.QLabel, warnings: Iterable[str]) -> None:
    say(target, "\n".join(f"⚠ {sentence(text)}" for text in warnings))


def scaled_font(scale: float) -> QtGui.QFont:
    font = QtWidgets.QApplication.font()
    font.setPointSizeF(QtGui.QFontInfo(font).pointSizeF() * scale)
    return font


def em(count: float) -> int:
    """A length in lines of text, so that layouts follow the font."""
    return round(count * QtGui.QFontMetrics(QtWidgets.QApplication.font()).height())


def button(
    text: str, clicked: Callable[[], Any], hint: str = "", role: str = ""
) -> QtWidgets.QPushButton:
    made = QtWidgets.QPushButton(text)
    made.setProperty("role", role)
    made.clicked.connect(lambda: clicked())
    return tip(made, hint)


def check_box(text: str, clicked: Callable[[bool], Any], hint: str) -> QtWidgets.QCheckBox:
    made = QtWidgets.QCheckBox(text)
    made.clicked.connect(lambda checked: clicked(checked))
    return tip(made, hint)


def _filled(box: QtWidgets.QBoxLayout, parts: Iterable[Part], margin: int) -> QtWidgets.QBoxLayout:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(GAP)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QtWidgets.QLayout):
            box.addLayout(part)
        else:
            box.addWidget(part)
    return box


def row(*parts: Part, margin: int = 0) -> QtWidgets.QBoxLayout:
    """Side by side. None is empty space that stretches."""
    return _filled(QtWidgets.QHBoxLayout(), parts, margin)


def column(*parts: Part, margin: int = 0) -> QtWidgets.QBoxLayout:
    return _filled(QtWidgets.QVBoxLayout(), parts, margin)


def form(rows: Mapping[str, QtWidgets.QWidget | QtWidgets.QLayout]) -> QtWidgets.QGridLayout:
    grid = QtWidgets.QGridLayout()
    grid.setContentsMargins(0, 0, 0, 0)
    grid.setHorizontalSpacing(GAP + 2)
    grid.setVerticalSpacing(3)
    grid.setColumnStretch(1, 1)
    for index, (name, field) in enumerate(rows.items()):
        grid.addWidget(label(name, "muted"), index, 0)
        if isinstance(field, QtWidgets.QLayout):
            grid.addLayout(field, index, 1)
        else:
            field.setAccessibleName(name)
            grid.addWidget(field, index, 1)
    return grid


def panel(layout: QtWidgets.QLayout) -> QtWidgets.QWidget:
    made = QtWidgets.QWidget()
    made.setLayout(layout)
    return made


def scrolled(layout: QtWidgets.QLayout) -> QtWidgets.QScrollArea:
    area = QtWidgets.QScrollArea()
    area.setWidgetResizable(True)
    area.setWidget(panel(layout))
    return area


def splitter(
    name: str, parts: Mapping[QtWidgets.QWidget, int], *, down: bool = False
) -> QtWidgets.QSplitter:
    """Parts with their shares of the room. The user's own shares are kept under ``name``."""
    made = QtWidgets.QSplitter(Qt.Orientation.Vertical if down else Qt.Orientation.Horizontal)
    made.setObjectName(name)
    made.setChildrenCollapsible(False)
    for part in parts:
        made.addWidget(part)
    made.setSizes([10_000 * share // sum(parts.values()) for share in parts.values()])
    return made


class Card(QtWidgets.QFrame):
    def __init__(self, *parts: Part) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.box = column(*parts, margin=GAP + 2)
        self.setLayout(self.box)


class FoldingSection(Card):
    """A card that folds up under its heading."""

    def __init__(self, title: str) -> None:
        self.heading = QtWidgets.QToolButton()
        self.body = QtWidgets.QWidget()
        super().__init__(self.heading, self.body)
        self._title = title
        self.heading.setProperty("role", "heading")
        self.heading.setCheckable(True)
        self.heading.toggled.connect(self._unfold)
        self.heading.setChecked(True)

    def _unfold(self, unfolded: bool) -> None:
        self.heading.setText(f"{'▾' if unfolded else '▸'} {self._title}")
        self.body.setHidden(not unfolded)


class Choice(QtWidgets.QComboBox):
    """A list of values by name. ``picked`` gets only the user's own choices."""

    def __init__(
        self,
        options: Mapping[str, Any],
        picked: Callable[[Any], Any] | None = None,
        hint: str = "",
    ) -> None:
        super().__init__()
        self._options: Mapping[str, Any] = {}
        self.set_options(options)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(4)
        self.setMaxVisibleItems(20)
        self.setItemDelegate(QtWidgets.QStyledItemDelegate(self))
        if picked is not None:
            self.activated.connect(lambda _: picked(self.value()))
        tip(self, hint)

    def set_options(self, options: Mapping[str, Any]) -> None:
        if options != self._options:
            self._options = options
            self.clear()
            self.addItems(list(options))

    def value(self) -> Any:
        return self._options.get(self.currentText())

    def set_value(self, value: Any) -> None:
        values = list(self._options.values())
        self.setCurrentIndex(values.index(value) if value in values else -1)

    def paintEvent(self, event: QtGui.QPaintEvent | None) -> None:
        """A style sheet takes the arrow away, and can bring it back only from an image file."""
        super().paintEvent(event)
        QtGui.QPainter(self).drawText(
            self.rect().adjusted(self.width() - 18, 0, 0, 0), Qt.AlignmentFlag.AlignCenter, "▾"
        )

    def wheelEvent(self, event: QtGui.QWheelEvent | None) -> None:
        """Scrolling a panel must not change a setting."""
        if event is not None:
            event.ignore()


class QuantityEdit(QtWidgets.QLineEdit):
    """A number with an SI prefix and unit. With a ``placeholder``, it may be left empty."""

    entered = Signal(object)

    def __init__(self, unit: str, hint: str, *, placeholder: str = "", digits: int = 6) -> None:
        super().__init__()
        self._unit, self._hint, self._digits = unit, hint, digits
        self.setPlaceholderText(placeholder)
        self.setMinimumWidth(em(4))
        self.editingFinished.connect(self._finish)
        tip(self, hint)

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(em(5), super().sizeHint().height())

    def value(self) -> float | None:
        """Raises InputError, and marks the field, if its text cannot be read."""
        if self.placeholderText() and not self.text().strip():
            return None
        try:
            return parse_quantity(self.text(), self._unit)
        except InputError as error:
            tip(set_role(self, "invalid"), sentence(str(error)))
            if self.isVisible():
                corner = self.mapToGlobal(self.rect().bottomLeft())
                QtWidgets.QToolTip.showText(corner, self.toolTip(), self)
            raise

    def set_value(self, value: float | None) -> None:
        """Show a value, unless the user is typing another."""
        if self.isModified() and self.hasFocus():
            return
        if value is None:
            self.setText("")
        elif not self._unit:
            self.setText(f"{value:.{self._digits}g}")
        else:
            self.setText(format_quantity(value, self._unit, self._digits))
        tip(set_role(self, ""), self._hint)

    def _finish(self) -> None:
        if self.isModified():
            try:
                value = self.value()
            except InputError:
                return
            self.setModified(False)
            self.set_value(value)
            self.entered.emit(value)


class SettingFields(dict[str, Any]):
    """A field for each setting: a `Choice` where it has ``options``, and else a `QuantityEdit`.

    ``changed`` gets a setting's name and the value that the user gave it.
    """

    def __init__(
        self,
        settings: Mapping[str, Setting],
        options: Mapping[str, Mapping[str, Any]],
        changed: Callable[[str, Any], Any] = lambda _name, _value: None,
        placeholder: str = "",
    ) -> None:
        self._settings = settings
        for name, setting in settings.items():
            if name in options:
                self[name] = Choice(options[name], partial(changed, name), setting.help)
            elif (unit := setting.unit) is not None:
                # A scope reports volts with more digits than it resolves.
                digits = 4 if unit == "V" else 8
                self[name] = QuantityEdit(
                    unit, setting.help, placeholder=placeholder, digits=digits
                )
                self[name].entered.connect(partial(changed, name))

    def rows(self, *names: str) -> dict[str, Any]:
        """These fields, or else all, by their labels."""
        return {self._settings[name].label: self[name] for name in names or self}

    def set_values(self, values: Mapping[str, Any]) -> None:
        for name, field in self.items():
            field.set_value(values.get(name))


class TableView(QtWidgets.QWidget):
    """A few rows of figures under a header. ``hints`` explains the header's entries."""

    def __init__(self, hints: Mapping[str, str]) -> None:
        super().__init__()
        self.header: Sequence[str] = []
        self.rows: Sequence[Sequence[str]] = []
        self._hints = hints
        self._cells: dict[tuple[int, int], QtWidgets.QLabel] = {}
        self._grid = QtWidgets.QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(3)
        self._grid.setHorizontalSpacing(GAP + 4)

    def set_rows(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.header, self.rows = header, rows
        lines = enumerate((header, *rows))
        texts = {(i, j): text for i, line in lines for j, text in enumerate(line)}
        for new in texts.keys() - self._cells.keys():
            self._add_cell(*new)
        for (index, place), cell in self._cells.items():
            say(cell, texts.get((index, place), ""))
            if index == 0:
                tip(cell, self._hints.get(cell.text(), ""))

    def _add_cell(self, index: int, place: int) -> None:
        self._cells[index, place] = cell = label(role="" if index else "muted")
        cell.setAlignment(Qt.AlignmentFlag.AlignRight if place else Qt.AlignmentFlag.AlignLeft)
        cell.setWordWrap(place == 0)
        cell.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._grid.addWidget(cell, index, place)
        self._grid.setColumnStretch(place, 1 if place else 2)
