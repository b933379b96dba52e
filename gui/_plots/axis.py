"""A plot's axis, labelled with its quantity and a unit whose prefix follows the zoom."""

import html
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from apdbench.analysis._core import PREFIXES, format_quantity
from apdbench.gui import _widgets as ui
from apdbench.gui._qt import QtGui, pg

_PREFIXED = ("s", "m", "V", "A", "Hz", "V·s", "A·s")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
Ticks = list[tuple[float, list[float]]]


def _power(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


class Axis(pg.AxisItem):  # type: ignore[misc]
    """On a logarithmic axis, positions are the values' base-10 logarithms."""

    def __init__(self, side: str, *, log: bool) -> None:
        self.quantity = self.unit = self._caption = ""
        self.log, self._exponent, self._across = log, 0, side == "bottom"
        super().__init__(side, maxTickLength=0)
        self.enableAutoSIPrefix(False)
        self.setStyle(tickFont=ui.scaled_font(0.9), maxTextLevel=0, tickAlpha=1.0)
        self.label.setFont(ui.scaled_font(0.9))

    def describe(self, quantity: str, unit: str) -> None:
        if (quantity, unit) != (self.quantity, self.unit):
            self.quantity, self.unit, self.picture = quantity, unit, None
            self._relabel()

    def value_at(self, place: float) -> float:
        return 10.0**place if self.log else place

    def apply(self, theme: ui.Theme) -> None:
        self.setPen(theme.colour("border"))
        self.setTickPen(theme.tint("border", 0.55))
        self.setTextPen(theme.colour("muted"))

    def setRange(self, low: float, high: float) -> None:
        super().setRange(low, high)
        size = max(abs(low), abs(high))
        self._exponent = 0
        if size > 0 and not self.log and (self.unit in _PREFIXED or not 1e-2 <= size < 1e5):
            self._exponent = 3 * math.floor(math.log10(size / 1.5) / 3)
        self._relabel()

    def boundingRect(self) -> Any:
        """With room for the labels at the ends, which would else be left out."""
        across, up = (ui.em(0.8), 0) if self._across else (0, ui.em(0.5))
        return super().boundingRect().adjusted(-across, -up, across, up)

    def tickValues(self, low: float, high: float, pixels: float) -> Ticks:
        most = max(pixels / (ui.em(3.4 if self.log else 2.9) if self._across else ui.em(1.7)), 2.0)
        if not 0 < high - low < math.inf:
            return []
        if not self.log:
            return [_round_ticks(low, high, most)]
        if high - low < 0.7:
            step, values = _round_ticks(10**low, 10**high, most)
            return [(step, [math.log10(value) for value in values if value > 0])]
        decades = math.ceil((high - low) / most)
        marks = (1, 2, 5) if 3 * (high - low) <= most or high - low < 1.6 else (1,)
        powers = range(math.floor(low / decades) * decades, math.ceil(high) + 1, decades)
        places = (power + math.log10(mark) for power in powers for mark in marks)
        return [(decades, [place for place in places if low <= place <= high])]

    def tickStrings(self, places: Sequence[float], _scale: float, step: float) -> list[str]:
        if self.log:
            return [self._logarithmic(10**place) for place in places]
        factor = 10.0**-self._exponent
        decimals = max(0, -math.floor(math.log10(step * factor) + 1e-9))
        return [f"{round(place * factor, decimals) + 0.0:.{decimals}f}" for place in places]

    def generateDrawSpecs(self, painter: QtGui.QPainter) -> Any:
        """Without a label that the plot's edge would cut, or that would run into the next."""
        if (specs := super().generateDrawSpecs(painter)) is None or self.scene() is None:
            return specs
        line, ticks, labels = specs
        edge = self.getViewWidget().width() - self.scenePos().x()
        whole = [each for each in labels if each[0].right() <= edge]
        gap, stride = ui.em(0.3) if self._across else 0, 1
        while any(
            one[0].adjusted(-gap, 0, gap, 0).intersects(other[0])
            for one, other in pairwise(whole[::stride])
        ):
            stride += 1
        return line, ticks, whole[::stride]

    def _logarithmic(self, value: float) -> str:
        if self.unit in _PREFIXED:
            return format_quantity(value, self.unit, 3)
        if 0.99e-2 <= value < 0.99e4:
            return f"{value:.4g}"
        mantissa, _, exponent = f"{value:.2e}".partition("e")
        return (f"{float(mantissa):g}·" if float(mantissa) != 1 else "") + _power(int(exponent))

    def _relabel(self) -> None:
        unit = self.unit
        if self.log:
            unit = "" if unit in _PREFIXED else unit
        elif unit in _PREFIXED and self._exponent in PREFIXES:
            unit = PREFIXES[self._exponent] + unit
        elif self._exponent:
            unit = f"{_power(self._exponent)} {unit}".rstrip()
        caption = f"{self.quantity} ({unit})" if unit else self.quantity
        if caption != self._caption:
            self._caption = caption
            self.setLabel(html.escape(caption))
            self.resizeEvent()

    def resizeEvent(self, event: Any = None) -> None:
        """A caption that is longer than its axis gets smaller type."""
        if self.label is not None and self._caption:
            needed = QtGui.QFontMetrics(ui.scaled_font(0.9)).horizontalAdvance(self._caption)
            room = (self.size().width() if self._across else self.size().height()) + ui.em(0.7)
            self.label.setFont(ui.scaled_font(0.9 * min(max(room / needed, 0.6), 1.0)))
        super().resizeEvent(event)


def _round_ticks(low: float, high: float, most: float) -> tuple[float, list[float]]:
    """About ``most`` or fewer, but two at least, since one gives no scale."""
    least = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(least))
    steps = [decade * factor for factor in (10, 5, 2, 1, 0.5)]
    for step in steps[sum(step >= least for step in steps) - 1 :]:
        multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
        if len(multiples) >= 2:
            break
    return step, [step * n for n in multiples]
