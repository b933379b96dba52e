"""Histograms, trends and error bars that take any number of shots in flat memory."""

import math
from dataclasses import dataclass, fields

import numpy as np

from apdbench.analysis._core import Floats, Integers, ShotResults
from apdbench.analysis._statistics.series import TrendPoints

_MOST_BINS, _MOST_BARS, _LEFT_OUT_SHARE = 8192, 72, 0.002
_MOST_BUCKETS = 120
# Independent shots pass this ratio of variances once in 20,000 runs.
_PARTS, _CLEAR_EXCESS = 8, 4.5


def drift_factor(means: Floats, shots_each: float, std: float) -> float:
    """How much drift widens the error of a run's mean, or 1 where the shots look independent.

    ``means`` are of equal, successive stretches, and ``std`` is that of single shots.
    """
    if len(means) < _PARTS or std == 0:
        return 1.0
    parts = np.array_split(means - means.mean(), _PARTS)
    between = sum(len(part) * float(part.mean()) ** 2 for part in parts) / (_PARTS - 1)
    excess = between * shots_each / std**2
    return math.sqrt(excess) if excess > _CLEAR_EXCESS else 1.0


class Kurtosis:
    """The fourth moment, which sets the error of a standard deviation when tails are heavy."""

    def __init__(self) -> None:
        self._centre: float | None = None
        self._sums = np.zeros(5)

    def add(self, values: Floats) -> None:
        values = values[np.isfinite(values)]
        if values.size:
            if self._centre is None:
                self._centre = float(values.mean())
            self._sums += np.vander(values - self._centre, 5, increasing=True).sum(axis=0)

    @property
    def relative_error(self) -> float | None:
        """The standard deviation's standard error, as a share of it."""
        count = self._sums[0]
        if count < 2:
            return None
        _, m1, m2, m3, m4 = self._sums / count
        variance, fourth = m2 - m1**2, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        # A small sample understates its tails, so they count as at least Gaussian.
        kurtosis = max(fourth / variance**2, 3.0) if variance > 0 else 3.0
        return math.sqrt((kurtosis - 1) / (4 * (count - 1)))


class _SparseBins:
    """Sums in the occupied bins of a grid, which gets coarser when there are too many."""

    def __init__(self, width: float, columns: int) -> None:
        self.width = width
        self.numbers: Integers = np.empty(0, np.int64)
        self.sums = np.empty((0, columns))

    def add(self, positions: Floats, rows: Floats) -> None:
        numbers = np.floor(np.clip(positions / self.width, -1e18, 1e18)).astype(np.int64)
        self._merge(np.concatenate([self.numbers, numbers]), np.concatenate([self.sums, rows]))

    def coarsen(self) -> None:
        self.width *= 2
        self._merge(self.numbers // 2, self.sums)

    def _merge(self, numbers: Integers, rows: Floats) -> None:
        self.numbers, places = np.unique(numbers, return_inverse=True)
        self.sums = np.column_stack([np.bincount(places, column) for column in rows.T])


@dataclass(frozen=True, eq=False)
class Bars:
    """A histogram's body. ``outside`` counts the stray values that lie beyond its edges."""

    edges: Floats
    counts: Floats
    outside: int

    def gaussian(self, std: float) -> tuple[Floats, Floats]:
        """The curve that as many values with this deviation about the body's mean would follow."""
        mean = np.average((self.edges[1:] + self.edges[:-1]) / 2, weights=self.counts)
        x = np.clip(mean + std * np.linspace(-5, 5, 121), self.edges[0], self.edges[-1])
        area = (self.counts.sum() + self.outside) * (self.edges[1] - self.edges[0])
        return x, area * np.exp(-0.5 * ((x - mean) / std) ** 2) / (std * math.sqrt(2 * math.pi))


class Histogram:
    """Only occupied bins are kept, so a far outlier costs no resolution."""

    def __init__(self, finest: float) -> None:
        self._bins = _SparseBins(finest, 1)

    def add(self, values: Floats) -> None:
        values = values[np.isfinite(values)]
        if values.size:
            self._bins.add(values, np.ones((values.size, 1)))
        while len(self._bins.numbers) > _MOST_BINS:
            self._bins.coarsen()

    def bars(self) -> Bars | None:
        numbers, counts = self._bins.numbers, self._bins.sums[:, 0]
        if numbers.size == 0:
            return None
        total = counts.sum()
        ends = total * np.array([_LEFT_OUT_SHARE, 1 - _LEFT_OUT_SHARE])
        low, high = map(int, numbers[np.searchsorted(np.cumsum(counts), ends)])
        margin = (high - low) // 3 + 2
        low, high = low - margin, high + margin
        wanted = np.clip(2 * math.sqrt(total), 8, _MOST_BARS)
        joined = 2 ** max(math.ceil(math.log2((high - low) / wanted)), 0)
        first, stop = low // joined, high // joined + 1
        inside = (numbers // joined >= first) & (numbers // joined < stop)
        bars = np.bincount(numbers[inside] // joined - first, counts[inside], stop - first)
        edges = np.arange(first, stop + 1, dtype=np.float64) * joined * self._bins.width
        return Bars(edges, bars.astype(np.float64), int(total - bars.sum()))


class Trend:
    """The whole run in a bounded number of points. Times count from 0."""

    def __init__(self, step: float) -> None:
        self._bins = _SparseBins(step, 4)
        self._centre: float | None = None

    def add(self, times: Floats, values: Floats) -> None:
        present = np.isfinite(values)
        if not present.any():
            return
        if self._centre is None:
            self._centre = float(values[present].mean())
        times, values = times[present], values[present] - self._centre
        while times[-1] / self._bins.width >= _MOST_BUCKETS:
            if self._bins.numbers.size:
                self._bins.coarsen()
            else:
                self._bins.width *= 2
        self._bins.add(times, np.column_stack([np.ones(len(times)), times, values, values**2]))

    @property
    def length(self) -> float:
        """Of one stretch."""
        return self._bins.width

    def points(self) -> TrendPoints:
        count, times, total, squares = self._bins.sums.T
        spread = np.maximum(squares - total**2 / count, 0.0)
        stderr = np.sqrt(spread / np.where(count > 1, count * (count - 1), np.nan))
        return TrendPoints(times / count, (self._centre or 0.0) + total / count, stderr)


class RecentResults:
    """The results of the latest shots, in a ring."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self.added = capacity, 0
        empty = ShotResults.concatenate([])
        self._columns = {
            field.name: np.full(capacity, 0, getattr(empty, field.name).dtype)
            for field in fields(ShotResults)
        }

    def add(self, results: ShotResults) -> None:
        self.added += len(results)
        kept = results[-self._capacity :]
        for name, column in self._columns.items():
            column[self._places(len(kept))] = getattr(kept, name)

    def latest(self, count: int) -> ShotResults:
        places = self._places(min(count, self.added, self._capacity))
        return ShotResults(**{name: column[places] for name, column in self._columns.items()})

    def _places(self, count: int) -> Integers:
        return np.arange(self.added - count, self.added) % self._capacity
