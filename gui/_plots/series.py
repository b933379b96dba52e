"""What a plot draws: curves, dots and bars, and the range gate."""

import html
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from apdbench._live import Density
from apdbench.analysis._core import Floats
from apdbench.gui import _widgets as ui
from apdbench.gui._plots.axis import Axis
from apdbench.gui._qt import Qt, QtGui, QtWidgets, pg

Style = Literal["line", "dashed", "dotted", "thin", "afterglow", "dots", "specks", "bars"]
_DASHES = {"dashed": [3.0, 4.0], "dotted": [0.5, 2.5]}
_SWATCHES = {"dashed": "╍╍", "dotted": "┅┅", "dots": "●", "bars": "▮"}
_SWATCHES |= {"thin": "──", "afterglow": "≋", "specks": "∙∙"}
_DOT_PIXELS = {"dots": 5, "specks": 2}
# Wide, smoothed lines are slow to draw where they are long and jagged.
_MOST_SMOOTH_POINTS = 600
_DENSITY_GAMMA = 0.4
METHOD_LOOKS: dict[str, tuple[ui.Ink, Style]] = {
    "optimal": ("blue", "line"),
    "matched": ("orange", "dashed"),
    "constant-fraction": ("green", "dotted"),
    "optical-matched": ("pink", "line"),
    "leading-edge": ("pink", "line"),
    "model": ("pink", "line"),
}


class _CurveItem(pg.PlotCurveItem):  # type: ignore[misc]
    """Claims the whole view, which is far quicker than measuring its data at each repaint."""

    def __init__(self, view: Any) -> None:
        self._view = view
        super().__init__()

    def boundingRect(self) -> Any:
        return self._view.viewRect()


class _Dots(_CurveItem):
    """Round marks as wide as the pen, at a fraction of a scatter plot's cost."""

    def paint(self, painter: QtGui.QPainter, *_: object) -> None:
        if not len(xy := np.column_stack(self.getData())):
            return
        points = pg.functions.create_qpolygonf(len(xy))
        pg.functions.ndarray_from_qpolygonf(points)[:] = xy
        on_screen = painter.worldTransform().map(points)
        painter.setWorldTransform(QtGui.QTransform())
        painter.setRenderHint(
            QtGui.QPainter.RenderHint.Antialiasing, len(xy) <= _MOST_SMOOTH_POINTS
        )
        painter.setPen(self.opts["pen"])
        painter.drawPoints(on_screen)


class PlotSeries:
    """One set of points. Its error is a band around a line, or bars on dots. NaN is a break.

    The items are made once and never dropped, so Python never frees one on a worker thread.
    """

    def __init__(self, view: Any, axes: tuple[Axis, Axis], name: str, ink: ui.Ink, style: Style):
        self.name, self.ink, self.style, self._axes = name, ink, style, axes
        self.x: Floats = np.empty(0)
        self.y: Floats = np.empty(0)
        self.error: Floats | None = None
        self.placed = (self.x, self.y)
        self._pens = {True: QtGui.QPen(), False: QtGui.QPen()}
        self._shade = QtWidgets.QGraphicsPathItem()
        self._item = (_Dots if style in _DOT_PIXELS else _CurveItem)(view)
        if style == "afterglow":
            # Drawn one by one, faint segments add up where shots agree.
            self._item.setSegmentedLineMode("on")
        view.addItem(self._shade, ignoreBounds=True)
        view.addItem(self._item, ignoreBounds=True)

    def legend(self, theme: ui.Theme) -> str:
        swatch = _SWATCHES.get(self.style, "━━")
        name = html.escape(self.name).replace(" ", "&nbsp;")
        return f'<span style="color:{getattr(theme, self.ink)}">{swatch}</span>&nbsp;{name}'

    def apply(self, theme: ui.Theme) -> None:
        colour, nothing = theme.colour(self.ink), pg.mkPen(None)
        ratio = max(screen.devicePixelRatio() for screen in QtGui.QGuiApplication.screens())
        self._pens = {
            smooth: pg.mkPen(
                colour, width=1.6 * ratio if smooth else 1, dash=_DASHES.get(self.style)
            )
            for smooth in (True, False)
        }
        if self.style == "afterglow":
            self._pens[False] = pg.mkPen(theme.colour(self.ink, min(0.22 * ratio, 0.4)))
        self._shade.setPen(nothing)
        self._shade.setBrush(theme.colour(self.ink, 0.55 if self.style == "bars" else 0.25))
        if self.style in _DOT_PIXELS:
            cap = Qt.PenCapStyle.RoundCap if self.style == "dots" else Qt.PenCapStyle.SquareCap
            round_mark = Qt.PenStyle.SolidLine, cap
            self._item.setPen(
                QtGui.QPen(QtGui.QBrush(colour), _DOT_PIXELS[self.style], *round_mark)
            )
            self._shade.setPen(pg.mkPen(theme.colour(self.ink, 0.6)))
        self._draw()

    def set(self, x: ArrayLike = (), y: ArrayLike = (), error: Floats | None = None) -> None:
        """For bars, ``x`` holds their evenly spaced centres."""
        x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
        if x.size or self.x.size:
            self.x, self.y, self.error = x, y, error
            self._draw()

    def extent(self, axis: int) -> Floats:
        """The finite positions that should be in view."""
        places = self.placed[axis]
        if axis == 1 and self.error is not None:
            below = np.minimum(self.error, self.y / 2) if self._axes[1].log else self.error
            ends = self.y - below, self.y + self.error
            places = np.concatenate([places, *(self._place(end, 1) for end in ends)])
        return places[np.isfinite(places)]

    def _place(self, values: Floats, axis: int) -> Floats:
        return np.log10(np.where(values > 0, values, np.nan)) if self._axes[axis].log else values

    def _draw(self) -> None:
        x, y = self.placed = self._place(self.x, 0), self._place(self.y, 1)
        shown = np.isfinite(x) & np.isfinite(y)
        self._shade.setVisible(shaded := self.style == "bars" or self.error is not None)
        if shaded:
            self._shade.setPath(self._shading(x[shown], shown))
        if self.style in _DOT_PIXELS:
            self._item.setData(x[shown], y[shown])
        elif self.style != "bars":
            smooth = self.style not in ("thin", "afterglow") and len(x) <= _MOST_SMOOTH_POINTS
            self._item.setData(x, y, connect="finite", antialias=smooth, pen=self._pens[smooth])

    def _shading(self, x: Floats, shown: Any) -> Any:
        if self.style == "bars" and len(self.x) > 1:
            # On a logarithmic axis, bars stand on a count of a tenth.
            half, floor = (self.x[1] - self.x[0]) / 2, -1.0 if self._axes[1].log else 0.0
            corners = np.repeat(np.append(self.x - half, self.x[-1] + half), 2)
            tops = np.repeat(np.nan_to_num(self.placed[1], nan=floor), 2)
            return pg.arrayToQPath(corners, np.pad(tops, 1, constant_values=floor))
        y = self.y[shown]
        if self.error is None or len(x) == 0:
            return QtGui.QPainterPath()
        error = np.nan_to_num(self.error[shown], posinf=0.0)
        low = np.maximum(y - error, y / 100) if self._axes[1].log else y - error
        low, high = self._place(low, 1), self._place(y + error, 1)
        if self.style == "dots":
            return pg.arrayToQPath(np.repeat(x, 2), np.column_stack([low, high]).ravel(), "pairs")
        return pg.arrayToQPath(np.append(x, x[::-1]), np.append(high, low[::-1]))


class DensityImage:
    """Counts as the opacity of one colour, by their root, so that a rare shot still shows."""

    def __init__(self, view: Any) -> None:
        self._item = pg.ImageItem()
        self._item.setZValue(-5)
        view.addItem(self._item, ignoreBounds=True)
        self.shown: Density | None = None

    def set(self, density: Density | None, theme: ui.Theme) -> None:
        if density is self.shown:
            return
        self.shown = density
        self._item.setVisible(density is not None)
        if density is not None:
            (left, right), (bottom, top) = density.view
            colours = np.tile(np.array(theme.colour("blue").getRgb(), np.uint8), (256, 1))
            colours[:, 3] = np.arange(256)
            shades = 255 * (density.counts / (density.counts.max() or 1)) ** _DENSITY_GAMMA
            self._item.setImage(shades.astype(np.uint8), lut=colours, levels=(0, 255))
            self._item.setRect(left, bottom, right - left, top - bottom)


class Gate:
    """The range gate as a band that the user drags, whole or by an edge."""

    def __init__(self, view: Any, moved: Callable[[tuple[float, float]], object]) -> None:
        self.region = pg.LinearRegionItem()
        self.region.setZValue(-10)
        self.region.hide()
        self._shown: object = None
        self.region.sigRegionChangeFinished.connect(lambda: moved(self._dragged_to()))
        view.addItem(self.region, ignoreBounds=True)

    def apply(self, theme: ui.Theme) -> None:
        self.region.setBrush(theme.colour("green", 0.1))
        self.region.setHoverBrush(theme.colour("green", 0.2))
        for line in self.region.lines:
            line.setPen(theme.colour("green"), width=2)
            line.setHoverPen(theme.colour("green"), width=5)
            line.setCursor(Qt.CursorShape.SizeHorCursor)

    def set(self, gate_s: tuple[float, float] | None, version: int) -> None:
        """A new ``version`` also takes back a drag that had no effect."""
        if (gate_s, version) != self._shown:
            self._shown = gate_s, version
            self.region.setVisible(gate_s is not None)
            if gate_s is not None:
                self.region.blockSignals(True)
                self.region.setRegion(gate_s)
                self.region.blockSignals(False)

    def _dragged_to(self) -> tuple[float, float]:
        start_s, stop_s = self.region.getRegion()
        digits = 2 - int(np.floor(np.log10(max(stop_s - start_s, 1e-12))))
        return round(float(start_s), digits), round(float(stop_s), digits)
