"""The analysis of one run: one source under one design, since it was last cleared."""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from apdbench._live.plan import Plan
from apdbench._live.statistics import KEPT_RESULTS, Readings, Statistics
from apdbench.analysis._core import Booleans, Floats, InputError, Method, ShotResults, Shots
from apdbench.analysis._kernel import correlator_output, process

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
        self._statistics: Statistics | None = None

    def add(self, shots: Shots, *, repeated: bool = False) -> None:
        results = self._process(shots)
        traces = self._traces(shots, results)
        clipped = 0 if repeated else int(np.count_nonzero(_clipped(shots)))
        with self._lock:
            if self.plan is not None and results and not repeated:
                self._statistics = self._statistics or Statistics(self.plan)
                self._statistics.add(shots, results)
            self.traces = traces
            self.clipped += clipped
            self.repeats += len(shots) * repeated
            self.shots += len(shots) * (not repeated)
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

    def readings(self, recent_shots: int | None = None) -> Readings | None:
        """None until a shot has been analysed. With no ``recent_shots``, all count as recent."""
        with self._lock:
            return self._statistics.readings(recent_shots) if self._statistics else None

    @property
    def has_results(self) -> bool:
        return self._statistics is not None

    def latest_results(self) -> tuple[ShotResults, int]:
        """The chosen method's results for up to `KEPT_RESULTS` shots, and how many there were."""
        with self._lock:
            if self._statistics is None:
                raise InputError("there are no results yet: calibrate, then run")
            return self._statistics.recent.latest(KEPT_RESULTS), self._statistics.recent.added

    def _process(self, shots: Shots) -> dict[Method, ShotResults]:
        if self.plan is None:
            return {}
        try:
            # One thread, so that the window keeps a core.
            results = {
                method: process(shots, design, threads=1)
                for method, design in self.plan.designs.items()
            }
        except InputError as error:
            with self._lock:
                self.problem, self._statistics = str(error), None
            return {}
        self.problem = ""
        return results

    def _traces(self, shots: Shots, results: Mapping[Method, ShotResults]) -> tuple[Trace, ...]:
        waited_s = time.monotonic() - self._arrivals[-1][0] if self._arrivals else 1.0
        most = min(max(_TRACE_SAMPLES // shots.points, 1), _MOST_TRACES)
        count = min(max(round(waited_s * _TRACES_PER_S), 1), _TRACES_FROM_BATCH, most, len(shots))
        due_s = time.monotonic() + min(waited_s, _LONGEST_SPREAD_S) * np.arange(count) / count
        rows = range(len(shots) - count, len(shots))
        new = [self._trace(shots, results, *each) for each in zip(rows, due_s, strict=True)]
        alike = [old for old in self.traces if (old.output is None) == (not results)]
        return (*alike, *new)[-most:]

    def _trace(
        self, shots: Shots, results: Mapping[Method, ShotResults], row: int, due_s: float
    ) -> Trace:
        one = shots[row : row + 1]
        length = one.points if one.lengths is None else int(one.lengths[0])
        values = one.values()[0, :length]
        if self.plan is None or not results:
            offset_s = 0.0 if one.start_offsets_s is None else one.start_offsets_s[0]
            return Trace(one.times_s()[:length] + offset_s, values, one.unit, due_s)
        times_s, output = correlator_output(one, self.plan.chosen)
        found = results[self.plan.request.method]
        marks = float(found.delay_s[row]), float(found.statistic[row])
        return Trace(times_s, values, one.unit, due_s, one.reference is not None, output, *marks)


def _clipped(shots: Shots) -> Booleans:
    own = shots.clipped()
    return own if shots.reference is None else own | shots.reference.clipped()
