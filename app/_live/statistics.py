"""Everything that is accumulated from the results of a run, and snapshots of it."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import constants

from apdbench._live.drift import WATCHED_SHOTS, DriftWatch
from apdbench._live.plan import Plan
from apdbench.analysis._core import Floats, Method, ShotResults, Shots
from apdbench.analysis._statistics import (
    AllanCurve,
    Bars,
    Histogram,
    History,
    Kurtosis,
    RecentResults,
    Summary,
    Trend,
    TrendPoints,
    drift_factor,
    share_interval,
)

#: Range is c·t/2: light goes out and back, in vacuum.
RANGE_M_PER_S = float(constants.c) / 2
KEPT_RESULTS = 200_000


class Tally(Summary):
    """A `Summary` with an error bar for each number."""

    def __init__(self, results: ShotResults | None = None) -> None:
        self._tails = Kurtosis()
        super().__init__(results)

    def add(self, results: ShotResults) -> None:
        super().add(results)
        self._tails.add(results.delay_s)

    @property
    def timed_unflagged(self) -> int:
        return self._unflagged_delay.count

    @property
    def detection_interval(self) -> tuple[float, float]:
        """Holds the detection probability with 95 % confidence."""
        return share_interval(self.detected, self.shots)

    @property
    def delay_std_stderr_s(self) -> float | None:
        std_s, share = self.delay_std_s, self._tails.relative_error
        return None if std_s is None or share is None else std_s * share

    @property
    def level_stderr(self) -> float | None:
        std = self._level.std
        return None if std is None else std / math.sqrt(self._level.count)


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """A snapshot of the statistics. All but ``totals`` are of the chosen method.

    Attributes:
        totals: Each method's tally of the same shots.
        recent: The tally of as many of the latest shots as were asked for.
        in_seconds: Whether the times of ``trends`` and ``allan`` are seconds, or else shots.
        drift: How the latest shots differ from the calibration.
        origin_stderr_s: The error of the zero of delay, which all shots share.
        drift_factor: Above 1 where the recent delays wander more than independent ones would.
    """

    totals: Mapping[Method, Tally]
    total: Tally
    recent: Tally
    histogram: Bars | None
    trends: Mapping[str, TrendPoints]
    allan: AllanCurve
    in_seconds: bool
    drift: tuple[str, ...]
    origin_stderr_s: float
    drift_factor: float

    @property
    def scatter_s(self) -> float:
        """The statistical error of the recent mean delay."""
        return self.drift_factor * (self.recent.delay_mean_stderr_s or 0.0)

    @property
    def delay_stderr_s(self) -> float:
        """The whole error of the recent mean delay."""
        return math.hypot(self.scatter_s, self.origin_stderr_s)

    @property
    def predicted_allan_s(self) -> Floats:
        """The Allan deviation that the receiver's noise alone would give."""
        return (self.total.predicted_std_s or math.nan) / np.sqrt(self.allan.shots)


class Statistics:
    def __init__(self, plan: Plan) -> None:
        self._method, self._origin_stderr_s = plan.request.method, plan.chosen.origin_stderr_s
        self._totals = {method: Tally() for method in plan.designs}
        self._histogram = Histogram(plan.chosen.calibration.model.dt_s / 1024)
        self._history, self._stretches = History(), Trend(1.0)
        self._drift = DriftWatch(plan.chosen)
        self.recent = RecentResults(KEPT_RESULTS)

    def add(self, shots: Shots, results: Mapping[Method, ShotResults]) -> None:
        for method, tally in self._totals.items():
            tally.add(results[method])
        chosen = results[self._method]
        self.recent.add(chosen)
        self._histogram.add(chosen.delay_s)
        timed_s = chosen.delay_s[np.isfinite(chosen.delay_s)]
        self._stretches.add(
            self._totals[self._method].timed - np.arange(len(timed_s), 0, -1.0), timed_s
        )
        self._history.add(shots.timestamps_s, chosen)
        self._drift.add(shots)

    def readings(self, recent_shots: int | None) -> Readings:
        totals = copy.deepcopy(self._totals)
        total = totals[self._method]
        if recent_shots is None:
            recent, means_s = total, self._stretches.points().means[:-1]
            shots_each = self._stretches.length
        else:
            latest = self.recent.latest(recent_shots)
            recent, means_s = Tally(latest), latest.delay_s[np.isfinite(latest.delay_s)]
            shots_each = 1.0
        return Readings(
            totals=totals,
            total=total,
            recent=recent,
            drift_factor=drift_factor(means_s, shots_each, recent.delay_std_s or 0.0),
            histogram=self._histogram.bars(),
            trends=self._history.trends(),
            allan=self._history.allan(),
            origin_stderr_s=self._origin_stderr_s,
            in_seconds=self._history.in_seconds,
            drift=tuple(self._drift.findings(self.recent.latest(WATCHED_SHOTS))),
        )
