"""Small building blocks. Text that they are given is always shown as plain text."""

import html
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from apdbench.analysis._core import (
    Fact,
    InputError,
    Setting,
    Uncertain,
    format_quantity,
    parse_quantity,
    parse_uncertain,
)
from apdbench.gui._qt import Qt, QtCore, QtGui, QtWidgets, Signal
from apdbench.gui._widgets.text import OWN_LABELS, sentence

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


def text_field(placeholder: str, hint: str) -> QtWidgets.QLineEdit:
    field = QtWidgets.QLineEdit()
    field.setPlaceholderText(placeholder)
    return tip(field, hint)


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
    # The bar's room is always kept. Else its coming would shift fields, and a table whose height
    # follows its width could make it come and go without end.
    area.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
    if bar := area.verticalScrollBar():
        bar.setEnabled(False)
        bar.rangeChanged.connect(lambda _, most: bar.setEnabled(most > 0))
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


def section(title: str, *parts: Part) -> Card:
    return Card(label(title, "heading"), *parts)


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

    def disables(self, *fields: QtWidgets.QWidget) -> None:
        """These fields can be used only while the value is None."""

        def follow() -> None:
            for field in fields:
                field.setEnabled(self.value() is None)

        self.currentIndexChanged.connect(follow)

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
    #: Whether it also takes a number like 5k±2%.
    uncertain = False

    def __init__(self, unit: str, hint: str, *, placeholder: str = "", digits: int = 6) -> None:
        super().__init__()
        self._unit, self.hint, self._digits = unit, hint, digits
        self._shown: float | None = None
        self.setPlaceholderText(placeholder)
        self.setMinimumWidth(em(5))
        self.editingFinished.connect(self._finish)
        tip(self, hint)

    def ignore_focus_loss(self) -> None:
        """Only Enter then applies a value: half a typed number must never reach a supply."""
        self.editingFinished.disconnect(self._finish)
        self.returnPressed.connect(self._finish)
        self.editingFinished.connect(self._take_back)

    def _take_back(self) -> None:
        if self.isModified() and not self.hasFocus():
            self.set_value(self._shown)

    def set_unit(self, unit: str) -> None:
        self._unit = unit

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(em(5.5), super().sizeHint().height())

    def value(self) -> float | None:
        """Raises InputError, and marks the field, if its text cannot be read."""
        if self.placeholderText() and not self.text().strip():
            return None
        try:
            return (parse_uncertain if self.uncertain else parse_quantity)(self.text(), self._unit)
        except InputError as error:
            tip(set_role(self, "invalid"), sentence(str(error)))
            if self.isVisible():
                corner = self.mapToGlobal(self.rect().bottomLeft())
                QtWidgets.QToolTip.showText(corner, self.toolTip(), self)
            raise

    def set_value(self, value: float | str | None) -> None:
        """Show a value, unless the user is typing another."""
        if isinstance(value, str):
            value = parse_uncertain(value, self._unit)
        self._shown = value
        if self.isModified() and self.hasFocus():
            return
        parts = [value, value.stderr] if isinstance(value, Uncertain) else [value]
        self.setText(" ± ".join(self._written(part) for part in parts if part is not None))
        self.setCursorPosition(0)
        tip(set_role(self, ""), self.hint)

    def _written(self, value: float) -> str:
        digits = self._digits
        return format_quantity(value, self._unit, digits) if self._unit else f"{value:.{digits}g}"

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
                self[name].uncertain = isinstance(setting, Fact)
                self[name].entered.connect(partial(changed, name))

    def rows(self) -> dict[str, Any]:
        """The fields by their labels."""
        return {OWN_LABELS.get(name, self._settings[name].label): self[name] for name in self}

    def set_values(self, values: Mapping[str, Any]) -> None:
        for name, field in self.items():
            field.set_value(values.get(name))
