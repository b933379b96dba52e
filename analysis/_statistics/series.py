"""The one definition of a mean, a deviation and a share, and of their errors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from apdbench.analysis._core import Estimate, Floats

_BINS = 128
# Few parts show a slow drift best, and many a quick wander.
_PARTS = (8, 32)
# Independent values are said to drift in one run of this many.
_RUNS_PER_FALSE_DRIFT = 20_000


def share_interval(count: int, total: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95 % interval of the probability behind count out of total."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return float(low), float(high)


def share_estimate(count: int, total: int) -> Estimate:
    """Its error comes from `share_interval`, so it does not vanish when all shots agree."""
    if not total:
        return Estimate(None, reason="there are no shots")
    low, high = share_interval(count, total)
    error = (high - low) / (2 * special.ndtri(0.975))
    return Estimate(count / total, error, basis=(f"{count} of {total} shots",))


@dataclass(frozen=True, eq=False)
class TrendPoints:
    """Means over equal stretches of the run. ``stderr`` is NaN for a stretch with one value."""

    times: Floats
    means: Floats
    stderr: Floats


class RunningSums:
    """Any number of values along a run, as sums of their powers in a fixed number of stretches.

    The stretches start ``step`` long and double as the run grows, whatever its batches.
    """

    def __init__(self, step: float = 1.0) -> None:
        self._step = step
        # Sums are about the first value: raw ones would lose picoseconds on top of milliseconds.
        self._first: float | None = None
        # Powers 0 to 4 of the values, then their times.
        self._sums = np.zeros((6, _BINS))

    def add(self, times: Floats, values: Floats) -> None:
        """``times`` ascend from 0. Values that are not finite are left out."""
        present = np.isfinite(values)
        if not present.all():
            times, values = times[present], values[present]
        if not values.size:
            return
        if self._first is None:
            self._first = float(values[0])
        while times[-1] / self._step >= _BINS:
            self._step *= 2
            self._sums = np.pad(self._sums[:, ::2] + self._sums[:, 1::2], ((0, 0), (0, _BINS // 2)))
        edges = np.searchsorted(times, self._step * np.arange(_BINS + 1))
        bins, values = np.flatnonzero(np.diff(edges)), values - self._first
        squares = values * values
        terms = values, squares, squares * values, squares * squares, times
        self._sums[0] += np.diff(edges)
        self._sums[1:, bins] += [np.add.reduceat(term, edges[bins]) for term in terms]

    @property
    def count(self) -> int:
        return int(self._sums[0].sum())

    @property
    def mean(self) -> float | None:
        return None if self._first is None else self._first + self._moments()[0]

    @property
    def std(self) -> float | None:
        count = self.count
        return math.sqrt(self._moments()[1] * count / (count - 1)) if count > 1 else None

    @property
    def mean_stderr(self) -> float | None:
        std = self.std
        return None if std is None else self.drift_factor * std / math.sqrt(self.count)

    @property
    def std_stderr(self) -> float | None:
        """From the kurtosis. A small sample understates its tails, so they are at least normal."""
        if not (std := self.std):
            return std
        _, variance, fourth = self._moments()
        return std * math.sqrt((max(fourth / variance**2, 3.0) - 1) / (4 * (self.count - 1)))

    @property
    def drift_factor(self) -> float:
        """How much drift widens the mean's error, or 1 where the values look independent."""
        if not (std := self.std):
            return 1.0
        counts, sums = self._sums[:2, self._sums[0] > 0]
        middles, excess = (np.cumsum(counts) - counts / 2) / counts.sum(), 1.0
        for parts in _PARTS:
            places = np.unique((middles * parts).astype(np.intp), return_inverse=True)[1]
            sizes, totals = np.bincount(places, counts), np.bincount(places, sums)
            chi_squared = sizes @ (totals / sizes - sums.sum() / counts.sum()) ** 2 / std**2
            chance = 1 / (_RUNS_PER_FALSE_DRIFT * len(_PARTS))
            if len(sizes) > 1 and chi_squared > special.chdtri(len(sizes) - 1, chance):
                excess = max(excess, chi_squared / (len(sizes) - 1))
        return math.sqrt(excess)

    def points(self) -> TrendPoints:
        count, total, squares, _, _, times = self._sums[:, self._sums[0] > 0]
        spread = np.maximum(squares - total**2 / count, 0.0)
        stderr = np.sqrt(spread / np.where(count > 1, count * (count - 1), np.nan))
        return TrendPoints(times / count, (self._first or 0.0) + total / count, stderr)

    def _moments(self) -> tuple[float, float, float]:
        """The mean less the first value, and the second and fourth moments about the mean."""
        m1, m2, m3, m4 = map(float, self._sums[1:5].sum(axis=1) / self.count)
        return m1, max(m2 - m1**2, 0.0), m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
