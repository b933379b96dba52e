"""A histogram that takes any number of shots in flat memory."""

import math
from dataclasses import dataclass

import numpy as np

from apdbench.analysis._core import Floats

_MOST_BINS, _MOST_BARS, _LEFT_OUT_SHARE = 8192, 72, 0.002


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
        self._width = finest
        self._numbers, self._counts = np.empty(0), np.empty(0)

    def add(self, values: Floats) -> None:
        bins = np.floor(np.clip(values[np.isfinite(values)] / self._width, -1e15, 1e15))
        if bins.size and bins.max() - (lowest := bins.min()) < _MOST_BINS:  # Quicker than sorting.
            counts = np.bincount((bins - lowest).astype(np.intp))
            numbers, counts = lowest + np.flatnonzero(counts), counts[counts > 0]
        else:
            numbers, counts = np.unique(bins, return_counts=True)
        self._merge(np.append(self._numbers, numbers), np.append(self._counts, counts))
        while len(self._numbers) > _MOST_BINS:
            self._width *= 2
            self._merge(self._numbers // 2, self._counts)

    def _merge(self, numbers: Floats, counts: Floats) -> None:
        self._numbers, places = np.unique(numbers, return_inverse=True)
        self._counts = np.bincount(places, counts).astype(np.float64)

    def bars(self) -> Bars | None:
        numbers, counts = self._numbers.astype(np.int64), self._counts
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
        edges = np.arange(first, stop + 1, dtype=np.float64) * joined * self._width
        return Bars(edges, bars.astype(np.float64), int(total - bars.sum()))
