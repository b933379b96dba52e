"""True tail probabilities of one correlation: Gaussian noise plus avalanches.

The law is tilted until its mean is the threshold, and its characteristic function is then
inverted. The relative error is thus as small at 1e-12 as at 0.1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from apdbench.analysis._core import Floats
from apdbench.analysis._correlators.detection.jumps import Jumps

_FFT_POINTS = (2048, 16384)
# The FFT's period, in deviations plus largest jumps, over which the tilted density dies away.
_SPAN_DEVIATIONS, _SPAN_JUMPS = 32, 16
# Newton's method takes one more step from within these, in ln(probability) and in deviations.
_QUANTILE_TOLERANCE, _SADDLE_TOLERANCE = 0.03, 0.1


@dataclass(frozen=True, eq=False)
class Tail:
    """The law of a statistic near one threshold.

    Attributes:
        log_above, log_below: Log probabilities of the two sides.
        limits: Jumps beyond these decide the side alone, and were cut to them before tilting.
        spectrum: Of the tilted density about the threshold, whose period is ``span``.
        log_scale: Turns the tilted density at the threshold into the true one.
        energy_bias: Turns ``spectrum`` into that of shots weighted by their pulse energy.
    """

    log_above: float
    log_below: float
    tilt: float
    limits: tuple[float, float]
    span: float
    spectrum: np.ndarray
    log_scale: float
    energy_bias: np.ndarray

    def density(self, log_unit: float) -> tuple[float, float]:
        """The density at the threshold and its slope, in units of exp(``log_unit``)."""
        frequencies = 2 * np.pi / self.span * np.arange(len(self.spectrum))
        unit = math.exp(self.log_scale - log_unit) / self.span
        value = float(2 * self.spectrum.real.sum() - 1) * unit
        return value, 2 * float(frequencies @ self.spectrum.imag) * unit - self.tilt * value

    def density_before(self, jumps: Floats, *, log_unit: float, lit: bool) -> Floats:
        """The density from which each dark or ``lit`` jump lands on the threshold."""
        spectrum = self.spectrum * self.energy_bias if lit else self.spectrum
        table = np.fft.fftshift(np.fft.irfft(spectrum))
        grid = (np.arange(len(table)) / len(table) - 0.5) * self.span
        tilted = np.interp(jumps, grid, table, left=0.0, right=0.0)
        # What is left at this height is rounding, which the tilt would blow up.
        tilted[(tilted < 1e-13 * table.max()) | (jumps != np.clip(jumps, *self.limits))] = 0
        growth = np.minimum(self.tilt * jumps + self.log_scale - log_unit, 300.0)
        return np.asarray(tilted * len(table) / self.span * np.exp(growth))


@dataclass(frozen=True, eq=False)
class Law:
    """Of shift + Gaussian noise + dark jumps + those of a pulse of gamma-distributed energy."""

    shift: float
    variance: float
    dark: Jumps
    light: Jumps
    energy_jitter: float

    def at_level(self, level: float) -> Law:
        return replace(self, light=Jumps(self.light.sizes, self.light.counts * level))

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        """The cumulant generating function and its first two derivatives."""
        dark, (light, slope, curvature) = self.dark.cumulants(tilt), self.light.cumulants(tilt)
        if (spread := self.energy_jitter**2) > 0:
            if spread * light >= 1:
                return math.inf, math.copysign(math.inf, tilt), math.inf
            energy = 1 / (1 - spread * light)
            light, slope = -math.log1p(-spread * light) / spread, slope * energy
            curvature = curvature * energy + spread * slope**2
        return (
            tilt * (self.shift + tilt * self.variance / 2) + dark[0] + light,
            self.shift + tilt * self.variance + dark[1] + slope,
            self.variance + dark[2] + curvature,
        )

    def quantile(self, log_above: float, start: float | None = None) -> float:
        """The threshold that is exceeded with this log probability."""
        _, mean, variance = self.cumulants(0.0)
        gaussian = mean - math.sqrt(variance) * float(special.ndtri_exp(log_above))
        if not len(self.dark.sizes) and not len(self.light.sizes):
            return gaussian

        tilt = 0.0

        def shortfall(threshold: float) -> tuple[float, float]:
            nonlocal tilt
            tail = self.tail(threshold, tilt)
            tilt = tail.tilt
            return log_above - tail.log_above, tail.density(tail.log_above)[0]

        start = gaussian if start is None else start
        step = abs(start) + math.sqrt(variance)
        return _increasing_root(shortfall, start, step, _QUANTILE_TOLERANCE)

    def tail(self, threshold: float, near_tilt: float = 0.0) -> Tail:
        limits = self._deciding_jumps(threshold)
        law = replace(self, dark=self.dark.cut(*limits), light=self.light.cut(*limits))
        tilt = law._saddle(threshold, near_tilt)
        generating, _, variance = law.cumulants(tilt)
        longest = max(
            float(np.abs(jumps.sizes[jumps.tilted(tilt) > 1e-12]).max(initial=0.0))
            for jumps in (law.dark, law.light)
        )
        span = _SPAN_DEVIATIONS * math.sqrt(variance) + _SPAN_JUMPS * longest
        wanted = 4 * span / math.sqrt(self.variance)
        points = 2 ** math.ceil(math.log2(min(max(wanted, _FFT_POINTS[0]), _FFT_POINTS[1])))
        step = span / points
        frequencies = 2 * np.pi / span * np.arange(points // 2 + 1)

        light = law.light.log_characteristic(tilt, step, points)
        energy_bias = np.ones(1, dtype=np.complex128)
        if (spread := self.energy_jitter**2) > 0 and len(law.light.sizes):
            energy = 1 / (1 - spread * law.light.cumulants(tilt)[0])
            energy_bias = energy / (1 - spread * energy * light)
            light = -special.log1p(-spread * energy * light) / spread
        # Noise narrower than the grid is widened to it, or the density would ring.
        spectrum = np.exp(
            law.dark.log_characteristic(tilt, step, points)
            + light
            + 1j * frequencies * (self.shift + tilt * self.variance - threshold)
            - max(self.variance, (2 * step) ** 2) * frequencies**2 / 2
        )

        side = 1 if tilt >= 0 else -1
        decay = max(abs(tilt), 1e-9 / span)
        half_period = 1 - math.exp(-decay * span / 2) * (1 - 2 * (np.arange(len(spectrum)) & 1))
        terms = (spectrum * half_period / (decay + 1j * side * frequencies)).real
        share = max((2 * terms.sum() - terms[0]) / span, 1e-15)
        log_scale = generating - tilt * threshold
        far = min(log_scale + math.log(share), -1e-15)
        near = math.log(-math.expm1(far)) if far > -1 else math.log1p(-math.exp(far))
        above, below = (far, near) if side > 0 else (near, far)
        return Tail(above, below, tilt, limits, span, spectrum, log_scale, energy_bias)

    def _deciding_jumps(self, threshold: float) -> tuple[float, float]:
        sizes = np.concatenate([self.dark.sizes, self.light.sizes])
        first = np.concatenate([self.dark.counts, self.light.counts]) * sizes

        def beyond_recall(side: int) -> float:
            against = side * sizes < 0
            noise = math.sqrt(self.variance + float(first[against] @ sizes[against]))
            gap = side * (threshold - self.shift - float(first[against].sum()))
            # The margin also clears the blur of the FFT's grid.
            return side * (1.06 * max(gap, 0.0) + 10 * noise)

        return beyond_recall(-1), beyond_recall(1)

    def _saddle(self, threshold: float, start: float) -> float:
        def excess(tilt: float) -> tuple[float, float]:
            _, mean, variance = self.cumulants(tilt)
            if math.isinf(mean):
                return mean, math.inf
            # The mean grows exponentially with the tilt; its arcsinh suits Newton's method.
            distance = (mean - threshold) / unit
            return math.asinh(distance), variance / unit / math.hypot(1, distance)

        deviation = math.sqrt(self.cumulants(0.0)[2])
        unit = min(deviation, abs(threshold) + math.sqrt(self.variance))
        return _increasing_root(excess, start, 4 / deviation, _SADDLE_TOLERANCE)


def _increasing_root(
    function: Callable[[float], tuple[float, float]], start: float, step: float, tolerance: float
) -> float:
    """Where an increasing ``function``, which returns its value and slope, is near zero.

    SciPy's bracketing solvers take no slope, and its Newton takes no bracket. Here each value
    costs an FFT or more and may be infinite, so both are needed. ``step`` limits the first move.
    """
    low, high, x, moved = -math.inf, math.inf, start, math.inf
    for _ in range(200):
        value, slope = function(x)
        low, high = (x, high) if value < 0 else (low, x)
        usable = math.isfinite(value) and 0 < slope < math.inf
        move = -value / slope if usable else -math.copysign(math.inf, value)
        if abs(value) <= tolerance:
            return x + move if low < x + move < high and abs(move) < step else x
        if math.isinf(high - low):
            move = min(max(move, -step), step)
            step *= 4
        elif high - low <= 1e-12 * abs(x):
            break
        elif not low < x + move < high or abs(move) > moved / 2:
            move = (low + high) / 2 - x
        x, moved = x + move, abs(move)
    return low if math.isfinite(low) else x
