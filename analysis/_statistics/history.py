"""How the results move with time: trends and the Allan deviation."""

import math

import numpy as np

from apdbench.analysis._core import Floats, ShotResults
from apdbench.analysis._statistics.allan import AllanCurve, AllanDeviation
from apdbench.analysis._statistics.series import RunningSums, TrendPoints

TRENDED = ("delay_s", "detected", "level")
_SHOTS_FOR_STEP = 8
# An update costs much the same for any batch, so small ones wait for company.
_BATCHES_AT_ONCE, _LARGE_BATCH = 10, 2000


class History:
    """Runs on the shots' time stamps. Where those are missing or out of order, it counts shots.

    Attributes:
        in_seconds: Whether times are in seconds rather than in shots.
    """

    def __init__(self) -> None:
        self.in_seconds = True
        self._shots = 0
        self._first_s, self._latest_s = math.nan, -math.inf
        self._waiting: list[tuple[Floats, ShotResults]] = []
        self._start(1.0)
        self._has_step = False

    def add(self, stamps_s: Floats | None, results: ShotResults) -> None:
        stamps_s = np.full(1, np.nan) if stamps_s is None else stamps_s
        ascending = (np.diff(stamps_s, prepend=self._latest_s) > 0) & np.isfinite(stamps_s)
        if self.in_seconds and not ascending.all():
            self.in_seconds, self._waiting = False, []
            self._start(1.0)
        if self.in_seconds:
            if self._shots == 0:
                self._first_s = float(stamps_s[0])
            self._latest_s = float(stamps_s[-1])
            times = stamps_s - self._first_s
        else:
            times = self._shots + np.arange(len(results), dtype=np.float64)
        self._shots += len(results)
        self._waiting.append((times, results))
        if len(self._waiting) >= _BATCHES_AT_ONCE or len(results) >= _LARGE_BATCH:
            self._catch_up()

    def trends(self) -> dict[str, TrendPoints]:
        self._catch_up()
        return {name: trend.points() for name, trend in self._trends.items()}

    def allan(self) -> AllanCurve:
        self._catch_up()
        return self._allan.curve()

    def _catch_up(self) -> None:
        if not self._waiting or (not self._has_step and self._shots < _SHOTS_FOR_STEP):
            return
        times = np.concatenate([times for times, _ in self._waiting])
        results = ShotResults.concatenate([part for _, part in self._waiting])
        self._waiting = []
        if not self._has_step:
            self._start(float(np.median(np.diff(times))))
        self._allan.add(times, results.delay_s)
        for name, trend in self._trends.items():
            trend.add(times, getattr(results, name).astype(np.float64))

    def _start(self, step: float) -> None:
        self._has_step = True
        self._allan = AllanDeviation(step)
        self._trends = {name: RunningSums(step) for name in TRENDED}
