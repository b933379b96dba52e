"""Colours, the style sheet and icons, in a light and a dark theme."""

from dataclasses import dataclass
from typing import Literal

from apdbench.gui._qt import Qt, QtCore, QtGui, QtWidgets

Ink = Literal["blue", "orange", "green", "pink", "text", "muted"]
Shape = Literal["run", "stop", "record", "clear", "pulse", "range"]


@dataclass(frozen=True, kw_only=True)
class Theme:
    """The curves' hues are Okabe and Ito's, which colour-blind readers can tell apart."""

    window: str
    card: str
    field: str
    border: str
    text: str
    muted: str
    blue: str
    orange: str
    green: str
    pink: str
    red: str

    def colour(self, name: str, opacity: float = 1.0) -> QtGui.QColor:
        colour = QtGui.QColor(getattr(self, name))
        colour.setAlphaF(opacity)
        return colour

    def tint(self, name: str, share: float) -> str:
        """The card's colour, with a share of another mixed in."""
        pairs = zip(*(bytes.fromhex(hue[1:]) for hue in (self.card, vars(self)[name])), strict=True)
        return "#" + "".join(f"{round(a + share * (b - a)):02x}" for a, b in pairs)


THEMES = {
    "dark": Theme(
        window="#14171c", card="#1d2128", field="#282d36", border="#363d49", text="#e6e9ee",
        muted="#98a2b1", blue="#56b4e9", orange="#e69f00", green="#1fc095", pink="#dc8fba",
        red="#ff7266",
    ),
    "light": Theme(
        window="#eceff3", card="#ffffff", field="#f5f7f9", border="#ccd3dc", text="#1b2028",
        muted="#5b6675", blue="#0072b2", orange="#c25400", green="#008561", pink="#b0508a",
        red="#c9251c",
    ),
}  # fmt: skip

_STYLE = """
QMainWindow, QDialog, QStatusBar, QToolBar, QMenuBar, QScrollArea {{ background: {window}; }}
QMainWindow::separator, QSplitter::handle {{ background: {window}; width: 6px; height: 6px; }}
QToolBar {{ border: none; border-bottom: 1px solid {border}; padding: 3px 6px; spacing: 3px; }}
QToolBar::separator {{ background: {border}; width: 1px; margin: 5px 6px; }}
QToolBar QToolButton {{ border: 1px solid transparent; border-radius: 5px; padding: 4px 8px; }}
QToolBar QToolButton:hover {{ background: {field}; border-color: {border}; }}
QToolBar QToolButton:checked {{ background: {error}; border-color: {red}; }}
QStatusBar {{ border-top: 1px solid {border}; }}
QStatusBar::item {{ border: none; }}
QStatusBar QLabel {{ padding: 1px 8px; }}
QToolTip {{ background: {field}; color: {text}; border: 1px solid {border}; padding: 4px; }}
QScrollArea {{ border: none; }}
QDialogButtonBox {{ dialogbuttonbox-buttons-have-icons: 0; }}
QScrollBar:vertical {{ background: transparent; width: 9px; }}
QScrollBar:horizontal {{ background: transparent; height: 9px; }}
QScrollBar::handle {{ background: {border}; border-radius: 3px; margin: 1px; min-height: 24px; }}
QScrollBar::handle:disabled {{ background: transparent; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
QTabBar {{ qproperty-drawBase: 0; }}
QTabBar::tab {{ color: {muted}; padding: 6px 10px; border-bottom: 2px solid transparent; }}
QTabBar::tab:hover {{ color: {text}; }}
QTabBar::tab:selected {{ color: {text}; border-bottom-color: {blue}; }}
QFrame[role="card"] {{ background: {card}; border: 1px solid {border}; border-radius: 6px; }}
QFrame[role="card"] QScrollArea, QFrame[role="card"] QScrollArea > QWidget > QWidget {{
    background: {card}; }}
QFrame[role="task"], QFrame[role="info"] {{ background: {info}; border-left: 4px solid {blue}; }}
QFrame[role="warning"] {{ background: {warning}; border-left: 4px solid {orange}; }}
QFrame[role="error"] {{ background: {error}; border-left: 4px solid {red}; }}
QLabel[role="muted"], QLabel[role="stale"] {{ color: {muted}; }}
QLabel[role="heading"] {{ font-weight: bold; }}
QLabel[role="good"] {{ color: {green}; }}
QLabel[role="caution"] {{ color: {orange}; }}
QLabel[role="alarm"] {{ color: {red}; font-weight: bold; }}
QTabWidget::pane {{ border: none; padding-top: 4px; }}
QLabel[role="overlay"] {{ background: {field}; border: 1px solid {border}; padding: 1px 4px; }}
QPlainTextEdit {{ background: {card}; border: none; }}
QPushButton {{ background: {field}; border: 1px solid {border}; border-radius: 4px;
    padding: 4px 12px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {blue}; }}
QPushButton:pressed {{ background: {border}; }}
QPushButton[role="primary"] {{ background: {blue}; border-color: {blue}; color: {card};
    font-weight: bold; }}
QPushButton[role="primary"]:hover, QPushButton[role="primary"]:focus {{ border-color: {text}; }}
QPushButton:disabled {{ background: transparent; border-color: {border}; color: {faint}; }}
QLineEdit {{ background: {field}; border: 1px solid {border}; border-radius: 3px; padding: 2px; }}
QLineEdit:focus {{ border-color: {blue}; }}
QLineEdit:disabled {{ background: transparent; color: {faint}; }}
QLineEdit[role="invalid"] {{ border-color: {red}; background: {error}; }}
Choice {{ background: {field}; border: 1px solid {border}; border-radius: 3px;
    padding: 2px 4px; combobox-popup: 0; }}
Choice:focus, Choice:hover {{ border-color: {blue}; }}
Choice:disabled {{ background: transparent; color: {faint}; }}
Choice::drop-down {{ border: none; width: 16px; }}
Choice QAbstractItemView {{ background: {field}; selection-background-color: {blue};
    selection-color: {card}; border: 1px solid {border}; outline: none; }}
Choice QAbstractItemView::item {{ padding: 3px; }}
Choice QAbstractItemView::item:selected {{ background: {blue}; color: {card}; }}
Choice QLineEdit {{ border: none; padding: 0; }}
QProgressBar {{ background: {border}; border: none; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {blue}; border-radius: 3px; }}
QSlider::groove:horizontal {{ background: {border}; height: 4px; border-radius: 2px; }}
QSlider::handle:horizontal {{ background: {blue}; width: 12px; margin: -4px 0;
    border-radius: 6px; }}
QCheckBox::indicator:unchecked {{ background: {field}; border: 1px solid {faint}; }}
"""


def apply_theme(window: QtWidgets.QWidget, theme: Theme) -> None:
    role, faint = QtGui.QPalette.ColorRole, theme.tint("muted", 0.6)
    palette = QtGui.QPalette(theme.colour("field"), theme.colour("window"))
    for name, roles in {
        "text": (role.WindowText, role.Text, role.ButtonText, role.ToolTipText),
        "field": (role.Base, role.AlternateBase, role.ToolTipBase),
        "blue": (role.Highlight, role.Link),
        "card": (role.HighlightedText,),
    }.items():
        for each in roles:
            palette.setColor(each, theme.colour(name))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QtGui.QPalette.ColorGroup.Disabled, each, QtGui.QColor(faint))
    palette.setColor(role.PlaceholderText, theme.colour("muted", 0.65))
    QtWidgets.QApplication.setPalette(palette)
    tints = {"info": "blue", "warning": "orange", "error": "red"}
    mixed = {name: theme.tint(hue, 0.16) for name, hue in tints.items()}
    window.setStyleSheet(_STYLE.format(**vars(theme), **mixed, faint=faint))


_STROKES: dict[Shape, list[list[tuple[int, int]]]] = {
    "run": [[(18, 12), (52, 32), (18, 52)]],
    "stop": [[(16, 16), (48, 16), (48, 48), (16, 48)]],
    "clear": [[(16, 16), (48, 48)], [(48, 16), (16, 48)]],
    "pulse": [[(5, 52), (18, 52), (27, 10), (35, 36), (45, 48), (59, 52)]],
    "range": [[(14, 8), (50, 8)], [(14, 56), (50, 56)], [(32, 10), (32, 54)]],
}


def icon(shape: Shape, colour: QtGui.QColor) -> QtGui.QIcon:
    pixmap = QtGui.QPixmap(64, 64)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QtGui.QPainter(pixmap)
    painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
    round_ends = Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin
    painter.setPen(QtGui.QPen(QtGui.QBrush(colour), 7, *round_ends))
    painter.setBrush(QtGui.QBrush(colour))
    if shape == "record":
        painter.drawEllipse(14, 14, 36, 36)
    for stroke in _STROKES.get(shape, []):
        polygon = QtGui.QPolygonF([QtCore.QPointF(x, y) for x, y in stroke])
        if shape in ("run", "stop"):
            painter.drawPolygon(polygon)
        else:
            painter.drawPolyline(polygon)
    painter.end()
    return QtGui.QIcon(pixmap)
