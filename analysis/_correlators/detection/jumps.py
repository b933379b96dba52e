"""What single avalanches add to a statistic.

An avalanche adds its gain times the effect of its arrival time. With both on one logarithmic
grid, the law of the product is a convolution, whatever the gain law and the pulse's length.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from apdbench.analysis._core import Floats, GainLawName, gain_table

# Steps of 1 % keep a jump's variance to 1e-4. Smaller gains and effects are lost in the noise.
_LOG_STEP = 0.01
_SMALLEST_GAIN = 1e-3
_EFFECTS = np.exp(_LOG_STEP * np.arange(round(math.log(1e-4) / _LOG_STEP), 1))
# Steps that share one gain when sampled, which only the bunching of alarms rests on.
_COARSE_CELL = 24


def _deposit(grid: Floats, values: Floats, masses: Floats) -> Floats:
    """Share each mass between the grid points beside it, or the first and 0, keeping the mean."""
    place = np.interp(values, np.append(0.0, grid), np.arange(len(grid) + 1))
    below = place.astype(np.int64)
    upper = masses * (place - below)
    size = len(grid) + 2
    shared = np.bincount(below, masses - upper, size) + np.bincount(below + 1, upper, size)
    return np.asarray(shared[1:-1], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class GainGrid:
    """The law of g/M on the logarithmic grid, and a short form of it for sampling."""

    gains: Floats
    probabilities: Floats
    coarse_gains: Floats
    coarse_probabilities: Floats
    excess_noise: float


@lru_cache(maxsize=16)
def gain_grid(law: GainLawName, gain: float, excess_noise: float) -> GainGrid:
    values, masses = gain_table(law, gain, excess_noise)
    first = math.floor(math.log(max(values[0], _SMALLEST_GAIN)) / _LOG_STEP)
    gains = np.exp(_LOG_STEP * np.arange(first, math.ceil(math.log(values[-1]) / _LOG_STEP) + 1))
    probabilities = _deposit(gains, values, masses)
    cells = np.arange(len(gains)) // _COARSE_CELL
    mass, moment = np.bincount(cells, probabilities), np.bincount(cells, probabilities * gains)
    used = mass > 0
    coarse = np.asarray([moment[used] / mass[used], mass[used]], dtype=np.float64)
    return GainGrid(gains, probabilities, coarse[0], coarse[1], float(masses @ values**2))


@dataclass(frozen=True, eq=False)
class Jumps:
    """A Poisson number of jumps of each size, with the mean ``counts``."""

    sizes: Floats
    counts: Floats

    @classmethod
    def of(cls, counts: Floats, effects: Floats, gain: GainGrid) -> Jumps:
        """From ``counts`` photoelectrons in each time step, each adding its effect times g/M."""
        largest = float(np.abs(effects).max(initial=0.0))
        if largest == 0 or not counts.any():
            return cls(np.zeros(0), np.zeros(0))
        sizes = _sizes(largest, gain)
        by_sign = [
            np.convolve(_deposit(_EFFECTS, sign * effects / largest, counts), gain.probabilities)
            for sign in (-1, 1)
        ]
        every = np.concatenate([by_sign[0][::-1], by_sign[1]])
        return cls(sizes[every > 0], every[every > 0])

    @property
    def mean(self) -> float:
        return float(self.counts @ self.sizes)

    def cut(self, low: float, high: float) -> Jumps:
        return Jumps(np.clip(self.sizes, low, high), self.counts)

    def tilted(self, tilt: float) -> Floats:
        return self.counts * np.exp(np.minimum(tilt * self.sizes, 300.0))

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        """The cumulant generating function and its first two derivatives."""
        growth = self.counts * np.expm1(np.minimum(tilt * self.sizes, 300.0))
        first = (growth + self.counts) * self.sizes
        return float(growth.sum()), float(first.sum()), float(first @ self.sizes)

    def log_characteristic(self, tilt: float, step: float, points: int) -> np.ndarray:
        """Of the tilted sum, at the frequencies of a real FFT over ``points`` steps."""
        if not len(self.sizes):
            return np.zeros(points // 2 + 1, dtype=np.complex128)
        counts = self.tilted(tilt)
        nearest = np.rint(self.sizes / step)
        rest = self.sizes / step - nearest
        index = nearest.astype(np.int64)
        # Three-point shares keep the variance of jumps that are far smaller than a step.
        shares = {-1: rest * (rest - 1) / 2, 0: 1 - rest**2, 1: rest * (rest + 1) / 2}
        binned = np.zeros(points)
        for offset, share in shares.items():
            binned += np.bincount((index + offset) & (points - 1), counts * share, points)
        binned[0] = -binned[1:].sum()
        return np.fft.rfft(binned).conj()


def _sizes(largest: float, gain: GainGrid) -> Floats:
    steps = np.arange(len(_EFFECTS) + len(gain.gains) - 1)
    positive = largest * _EFFECTS[0] * gain.gains[0] * np.exp(_LOG_STEP * steps)
    return np.concatenate([-positive[::-1], positive])


def gain_weighted_mean(f: Callable[[Floats], Floats], effects: Floats, gain: GainGrid) -> Floats:
    """The mean of g·f(g·effect) over the gain law, for each effect."""
    largest = float(np.abs(effects).max(initial=0.0)) or 1.0
    values = f(_sizes(largest, gain))
    half = len(values) // 2
    biased = gain.probabilities * gain.gains
    negative = np.correlate(values[:half][::-1], biased)[::-1]
    positive = np.correlate(values[half:], biased)
    grid = largest * np.concatenate([-_EFFECTS[::-1], _EFFECTS])
    return np.asarray(np.interp(effects, grid, np.concatenate([negative, positive])))
