"""The analysis of one run: one source under one design, since it was last cleared."""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from apdbench.analysis._core import Booleans, Floats, InputError, ShotResults, Shots
from apdbench.analysis._kernel import correlator_output, process
from apdbench.analysis._measurement import Measurement, Plan, Readings
from apdbench.analysis._statistics import AllanCurve, History, RecentResults, Summary, TrendPoints

KEPT_RESULTS = 200_000
_MOST_TRACES, _TRACE_SAMPLES, _TRACES_PER_S, _TRACES_FROM_BATCH = 24, 500_000, 40, 8
_LONGEST_SPREAD_S = 0.25
_RATE_WINDOW_S, _RATE_PATIENCE_S = 3.0, 1.5


@dataclass(frozen=True, eq=False)
class Trace:
    """One shot for display. With a design, its times are delays and ``output`` is set.

    A batch's traces fall due one after another, by `time.monotonic`, so the display moves evenly.
    """

    times_s: Floats
    values: Floats
    unit: str
    due_s: float
    from_reference: bool = False
    output: Floats | None = None
    delay_s: float = math.nan
    statistic: float = math.nan


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The readings, the summary of the latest shots, and how the results move with time.

    The times of ``trends`` and ``allan`` are ``in_seconds``, or else in shots.
    """

    readings: Readings
    recent: Summary
    trends: Mapping[str, TrendPoints]
    allan: AllanCurve
    in_seconds: bool


class Analysis:
    """One thread adds batches; any other may read.

    Attributes:
        shots, clipped: How many distinct shots have come, and how many of them are clipped.
        repeats: Shots that a looping replay has shown again. They enter no statistic.
        traces: The latest shots on display, the newest last.
        problem: Why the plan cannot be applied to these shots, if it cannot.
    """

    def __init__(self, plan: Plan | None = None) -> None:
        self.plan = plan
        self.shots = self.clipped = self.repeats = 0
        self.traces: tuple[Trace, ...] = ()
        self.problem = ""
        self._lock = threading.Lock()
        self._arrivals: deque[tuple[float, int]] = deque()
        # One thread, so that the window keeps a core.
        self._measurement = (
            Measurement(plan.chosen, rivals=plan.rivals, threads=1) if plan else None
        )
        self._readings: Readings | None = None
        self._history, self._recent = History(), RecentResults(KEPT_RESULTS if plan else 1)

    def add(self, shots: Shots, *, repeated: bool = False) -> None:
        results = self._process(shots, repeated)
        traces = self._traces(shots, results)
        with self._lock:
            self.traces = traces
            if repeated:
                self.repeats += len(shots)
            else:
                self.clipped += int(np.count_nonzero(_clipped(shots)))
                self.shots += len(shots)
            now_s = time.monotonic()
            self._arrivals.append((now_s, self.shots + self.repeats))
            while len(self._arrivals) > 2 and self._arrivals[1][0] < now_s - _RATE_WINDOW_S:
                self._arrivals.popleft()

    @property
    def rate_hz(self) -> float:
        """Shots analysed in a second, lately."""
        with self._lock:
            if len(self._arrivals) < 2:
                return 0.0
            (first_s, first), (last_s, last) = self._arrivals[0], self._arrivals[-1]
        elapsed_s = max(last_s, time.monotonic() - _RATE_PATIENCE_S) - first_s
        return (last - first) / elapsed_s if elapsed_s > 0 else 0.0

    def readings(self) -> Readings | None:
        """None until a shot has been analysed, and while there is a `problem`."""
        return None if self.problem else self._readings

    def snapshot(self, recent_shots: int | None = None) -> Snapshot | None:
        """With no ``recent_shots``, all count as recent."""
        with self._lock:
            if (readings := self.readings()) is None:
                return None
            history, recent = self._history, readings.summary
            if recent_shots is not None and recent_shots < recent.shots:
                recent = Summary(self._recent.latest(recent_shots))
            return Snapshot(readings, recent, history.trends(), history.allan(), history.in_seconds)

    def latest_results(self) -> tuple[ShotResults, int]:
        """The chosen method's results for up to `KEPT_RESULTS` shots, and how many there were."""
        with self._lock:
            return self._recent.latest(KEPT_RESULTS), self._recent.added

    def _process(self, shots: Shots, repeated: bool) -> ShotResults | None:
        if self.plan is None or self._measurement is None:
            return None
        try:
            if repeated:
                return process(shots, self.plan.chosen, threads=1)
            results = self._measurement.add(shots)
        except InputError as error:
            self.problem = error.finding
            return None
        # Taken here, so that the window never waits for a batch to be analysed.
        readings = self._measurement.readings()
        with self._lock:
            self.problem, self._readings = "", readings
            self._recent.add(results)
            self._history.add(shots.timestamps_s, results)
        return results

    def _traces(self, shots: Shots, results: ShotResults | None) -> tuple[Trace, ...]:
        waited_s = time.monotonic() - self._arrivals[-1][0] if self._arrivals else 1.0
        most = min(max(_TRACE_SAMPLES // shots.points, 1), _MOST_TRACES)
        count = min(max(round(waited_s * _TRACES_PER_S), 1), _TRACES_FROM_BATCH, most, len(shots))
        due_s = time.monotonic() + min(waited_s, _LONGEST_SPREAD_S) * np.arange(count) / count
        rows = range(len(shots) - count, len(shots))
        new = [self._trace(shots, results, *each) for each in zip(rows, due_s, strict=True)]
        alike = [old for old in self.traces if (old.output is None) == (results is None)]
        return (*alike, *new)[-most:]

    def _trace(self, shots: Shots, results: ShotResults | None, row: int, due_s: float) -> Trace:
        one = shots[row : row + 1]
        length = one.points if one.lengths is None else int(one.lengths[0])
        values = one.values()[0, :length]
        if self.plan is None or results is None:
            offset_s = 0.0 if one.start_offsets_s is None else one.start_offsets_s[0]
            return Trace(one.times_s()[:length] + offset_s, values, one.unit, due_s)
        times_s, output = correlator_output(one, self.plan.chosen)
        marks = float(results.delay_s[row]), float(results.statistic[row])
        return Trace(times_s, values, one.unit, due_s, one.reference is not None, output, *marks)


def _clipped(shots: Shots) -> Booleans:
    own = shots.clipped()
    return own if shots.reference is None else own | shots.reference.clipped()
