"""The analysis of one run under one design. Another design takes up the shots that are kept."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from apdbench._live.display import Density, ShotDetail, Span, Trace, detail_of, trace_of, with_shots
from apdbench._live.kept import KeptResults, KeptShots
from apdbench.analysis._core import Booleans, Floats, InputError, Scene, ShotResults, Shots
from apdbench.analysis._correlators import Design
from apdbench.analysis._kernel import process
from apdbench.analysis._measurement import Measurement, Plan, Readings
from apdbench.analysis._statistics import (
    AllanCurve,
    History,
    PulseShape,
    Summary,
    TrendPoints,
    latest_step,
    pulse_shape,
)

_MOST_TRACES, _TRACE_SAMPLES, _TRACES_PER_S, _TRACES_FROM_BATCH = 24, 500_000, 40, 8
_LONGEST_SPREAD_S = 0.25
_RATE_WINDOW_S, _RATE_PATIENCE_S = 3.0, 1.5
#: Steps are looked for, and single results shown, this far back.
LATEST_SHOTS = 10_000
_SHAPE_SHOTS, _SHAPE_SAMPLES = 200, 200_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """What the live view shows. Where shots are summed, each "shot" here is one sum.

    Attributes:
        recent: Of the shots that were asked for; if those were counted, of none before ``step``.
        step: The first shot after the latest step within the shots asked for, or 0.
        latest: The results of up to `LATEST_SHOTS` shots.
        in_seconds: Whether the times of ``trends`` and ``allan`` are seconds, or else shots.
    """

    readings: Readings
    recent: Summary
    step: int
    latest: ShotResults
    trends: Mapping[str, TrendPoints]
    allan: AllanCurve
    in_seconds: bool


class Analysis:
    """One thread adds batches; any other may read. Shots are numbered from its own first.

    Attributes:
        shots, clipped: How many distinct shots have come, and how many of them are clipped.
        repeats: Shots that a looping replay has shown again. They enter no statistic.
        traces, density: The latest shots on display, the newest last, and their density.
        density_view: Set it to the spans of time and signal on display, to get ``density``.
        problem: Why the plan cannot be applied to these shots, if it cannot.
    """

    def __init__(self, plan: Plan | None = None, kept: KeptShots | None = None) -> None:
        self.plan, self.kept = plan, kept or KeptShots()
        self.scene = plan.scene if plan else Scene()
        self.shots = self.clipped = self.repeats = 0
        self.traces: tuple[Trace, ...] = ()
        self.density: Density | None = None
        self.density_view: tuple[Span, Span] | None = None
        self.problem = ""
        self._lock = threading.Lock()
        self._arrivals: deque[tuple[float, int]] = deque()
        self._next = 0
        self._begin()

    @property
    def behind(self) -> int:
        """How many of the kept shots are still to be analysed."""
        return self.kept.added - max(self._next, self.kept.first)

    @property
    def catching_up(self) -> bool:
        return bool(self.behind) and not self.traces

    def catch_up(self, wanted: Callable[[], int]) -> None:
        """Analyse the kept shots that are still to be, while ``wanted`` asks for any number."""
        if self._next < self.kept.first:
            self._next = self._first = self.kept.first
        while (count := wanted()) > 0 and (shots := self.kept.read(self._next, count)):
            results = self._measure(shots)
            if not self.behind:
                self._display(shots, results)

    def add(self, shots: Shots, *, repeated: bool = False) -> None:
        """After `catch_up`. If that has not finished, these shots wait their turn."""
        if self.behind:
            return None if repeated else self.kept.add(shots)
        if repeated:
            design = self._design
            results = None if design is None else process(shots, design, threads=1)
            self.repeats += len(shots)
        else:
            self.kept.add(shots)
            results = self._measure(shots)
        self._display(shots, results)
        with self._lock:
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
        """None until there is a result, and while there is a `problem`."""
        return self._readings

    def snapshot(self, recent_shots: int | None = None) -> Snapshot | None:
        """With no ``recent_shots``, all count as recent."""
        with self._lock:
            if (readings := self._readings) is None:
                return None
            total, history = self._results.added, self._history
            latest, _ = self._results.read(total - LATEST_SHOTS, total)
            moves = history.trends(), history.allan(), history.in_seconds
        if after := latest_step(latest):
            self._step = total - len(latest) + after
        start = 0 if recent_shots is None else max(total - recent_shots, 0)
        step, recent = self._step if self._step > start else 0, readings.summary
        if recent_shots is not None and (start or step):
            recent = Summary(latest[max(start, step) - total :])
        return Snapshot(
            readings=readings,
            recent=recent,
            step=step,
            latest=latest,
            trends=moves[0],
            allan=moves[1],
            in_seconds=moves[2],
        )

    def shape(self) -> PulseShape | None:
        """Of the latest shots, with no calibration."""
        kept = self.kept
        if (last := kept.read(kept.added - 1, 1)) is None:
            return None
        count = min(_SHAPE_SHOTS, max(_SHAPE_SAMPLES // last.points, 1))
        return pulse_shape(kept.read(max(kept.added - count, kept.first), count) or last)

    def results(self) -> tuple[int, ShotResults, Floats]:
        """The number of the first result that is kept, those results and their time stamps."""
        with self._lock:
            return self._results.first, *self._results.read(0, self._results.added)

    @property
    def browsable(self) -> range:
        """The numbers that `detail` takes."""
        size = self._size
        first = -(min(self._first - self.kept.first, 0) // size)
        return range(max(first, self._results.first), (self._next - self._first) // size)

    def detail(self, number: int) -> ShotDetail | None:
        """None if that shot is no longer kept."""
        design, size = self._design, self._size
        with self._lock:
            results, _ = self._results.read(number, number + 1)
        if (shots := self.kept.read(self._first + number * size, size)) is None:
            return None
        return detail_of(number, shots, design if results else None, results or None)

    def find(self, chosen: Callable[[ShotResults], Booleans], after: int) -> int | None:
        """The next kept shot of those ``chosen``, going round from the last to the first."""
        first, results, _ = self.results()
        numbers = first + np.flatnonzero(chosen(results))
        numbers = numbers[numbers >= self.browsable.start]
        return int(numbers[np.argmax(numbers > after)]) if numbers.size else None

    def shot_at(self, moment: float) -> int | None:
        """The kept shot at a time of `Snapshot.trends`."""
        first, _, stamps_s = self.results()
        number = round(moment)
        if self._history.in_seconds:
            if first and moment < stamps_s[0] - self._first_stamp_s:
                return None
            number = first + int(np.searchsorted(stamps_s - self._first_stamp_s, moment))
        kept = self.browsable
        return min(number, kept[-1]) if kept and number >= kept.start else None

    @property
    def _design(self) -> Design | None:
        return None if self.plan is None or self.problem else self.plan.chosen

    @property
    def _size(self) -> int:
        """The shots behind one result."""
        return 1 if self._design is None else self.scene.sum

    def _begin(self) -> None:
        self._first, self._step, self._first_stamp_s = self._next, 0, 0.0
        self._measurement: Measurement | None = None
        self._readings: Readings | None = None
        self._history: History = History()
        self._results: KeptResults = KeptResults()

    def _measure(self, shots: Shots) -> ShotResults | None:
        """Returns a result for each shot, if there is one."""
        results = None
        try:
            if self.plan is not None:
                # One thread, so that the window keeps a core.
                self._measurement = self._measurement or self.plan.measurement(threads=1)
                results = self._measurement.add(shots)
                self._keep(shots, results, self._measurement.readings())
        except InputError as error:
            with self._lock:
                if self._readings is not None:
                    self._begin()
                self.problem = error.finding
        finally:
            self._next += len(shots)
            self.kept.trim(self._next)
        self.clipped += int(np.count_nonzero(_clipped(shots)))
        self.shots += len(shots)
        return results if self.scene.sum == 1 else None

    def _keep(self, shots: Shots, results: ShotResults, readings: Readings) -> None:
        if self.problem:
            self.problem, self._first = "", self._next
        if not results:
            return
        size, stamps_s = self.scene.sum, shots.timestamps_s
        if stamps_s is not None:
            # A sum has the time stamp of its last shot.
            stamps_s = stamps_s[(self._first - self._next - 1) % size :: size]
            if not self._results.added:
                self._first_stamp_s = float(stamps_s[0])
        with self._lock:
            self._readings = readings
            self._results.add(
                results, np.full(len(results), np.nan) if stamps_s is None else stamps_s
            )
            self._history.add(stamps_s, results)

    def _display(self, shots: Shots, results: ShotResults | None) -> None:
        design = self._design
        waited_s = time.monotonic() - self._arrivals[-1][0] if self._arrivals else 1.0
        most = min(max(_TRACE_SAMPLES // shots.points, 1), _MOST_TRACES)
        count = min(max(round(waited_s * _TRACES_PER_S), 1), _TRACES_FROM_BATCH, most, len(shots))
        due_s = time.monotonic() + min(waited_s, _LONGEST_SPREAD_S) * np.arange(count) / count
        new = [
            trace_of(shots[row : row + 1], design, results and results[row : row + 1], due)
            for row, due in zip(range(len(shots) - count, len(shots)), due_s, strict=True)
        ]
        alike = [old for old in self.traces if (old.output is None) == (design is None)]
        view = self.density_view
        self.density = None if view is None else with_shots(self.density, view, shots, design)
        self.traces = (*alike, *new)[-most:]


def _clipped(shots: Shots) -> Booleans:
    own = shots.clipped()
    return own if shots.reference is None else own | shots.reference.clipped()
