"""A calibration, step by step: dark shots, lit shots, then the fit."""

import queue
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from apdbench._live.source_thread import SourceThread
from apdbench._live.sources import Batch, Replay
from apdbench._live.state import Store
from apdbench.analysis._calibration import calibrate
from apdbench.analysis._core import USUAL_SHOTS, Calibration, Facts, InputError, Shots, ShotSource

_FEWEST_SHOTS, _MOST_SAMPLES = 20, 500_000_000


@dataclass(frozen=True, kw_only=True)
class CalibrationRequest:
    """``facts`` are options of `calibrate`. Files take ``dark_paths``; a scope takes the rest."""

    facts: Mapping[str, Any] = field(default_factory=dict)
    shots: int = USUAL_SHOTS
    auto_range: bool = True
    use_shutter: bool = True
    dark_paths: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        """Refuse wrong facts before anyone is asked to block a beam."""
        Facts(**self.facts)
        if self.shots < _FEWEST_SHOTS:
            raise InputError(f"{self.shots} shots are too few: take at least {_FEWEST_SHOTS}")


class GuidedCalibration:
    """Runs on the station's thread. ``answers`` takes True to go on, or False to skip a step."""

    def __init__(self, station: SourceThread, store: Store, request: CalibrationRequest) -> None:
        self._source_thread, self._store, self._request = station, store, request
        self.answers: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def run(self) -> Calibration:
        source = self._source_thread.source
        if source is None:
            raise InputError("there are no shots to calibrate on: connect, or open files")
        if self._store.state.recording is not None:
            raise InputError("dark shots would enter the recording: stop it, then calibrate")
        return self._from_files(source) if isinstance(source, Replay) else self._from_scope()

    def _from_files(self, replay: Replay) -> Calibration:
        files = {"lit": replay.stored}
        if paths := self._request.dark_paths:
            files["dark"] = replace(replay.info().request, paths=paths, reference="none").open()
        calibration = self._fit("Calibrating on the file's shots", files["lit"], files.get("dark"))
        names = {role: list(map(str, stored.paths)) for role, stored in files.items()}
        warnings = dict.fromkeys(text for stored in files.values() for text in stored.warnings)
        return replace(
            calibration,
            warnings=(*warnings, *calibration.warnings),
            provenance={**calibration.provenance, "files": names},
        )

    def _from_scope(self) -> Calibration:
        station, request = self._source_thread, self._request
        bench = station.scope.bench
        if request.shots * (bench.scope.settings.points or 0) > _MOST_SAMPLES:
            raise InputError("so many samples do not fit in memory: take fewer shots or points")
        automatic = request.use_shutter and bench.has_shutter
        if automatic:
            self._shutter(open=True)
        if request.auto_range:
            station.progress("Fitting the scope's ranges to the pulses")
            bench.scope.auto_range(cancel=station.cancelled)
            station.publish()
            self._store.restart()
        dark = None
        if automatic:
            try:
                self._shutter(open=False)
                dark = self._capture("Step 1 of 3: dark shots, with the shutter closed")
            finally:
                self._shutter(open=True)
        elif self._ask("Step 1 of 3: block the beam, and leave the trigger running", True):
            dark = self._capture("Step 1 of 3: dark shots. Keep the beam blocked")
            self._ask("Step 2 of 3: unblock the beam", False)
        lit = self._capture("Step 2 of 3: lit shots")
        return self._fit("Step 3 of 3: fitting the pulse, the noise and the gain", lit, dark)

    def _shutter(self, *, open: bool) -> None:
        self._source_thread.scope.bench.set_shutter(open=open)
        self._source_thread.scope.read_simulator()
        self._source_thread.publish()

    def _ask(self, text: str, skippable: bool) -> bool:
        """Traces keep coming meanwhile, so the user sees the pulse go and return."""
        while not self.answers.empty():  # A double click must not answer two questions.
            self.answers.get()
        while self.answers.empty():
            self._source_thread.progress(text, waits=True, skippable=skippable)
            self._source_thread.draw(self._source_thread.cancelled)
        return self.answers.get()

    def _capture(self, text: str) -> list[Shots]:
        station, wanted = self._source_thread, self._request.shots
        batches: list[Shots] = []
        while (taken := sum(map(len, batches))) < wanted:
            station.progress(text, taken / wanted)
            count = min(wanted - taken, max(self._store.state.pace.batch_shots, wanted // 4))
            batches.append(station.scope.bench.scope.acquire(count, cancel=station.cancelled))
            station.show(Batch(batches[-1]), self._store.state.analysis)
        return batches

    def _fit(self, text: str, lit: ShotSource, dark: ShotSource | None) -> Calibration:
        self._source_thread.progress(text, 0.0)
        return calibrate(
            lit,
            dark,
            progress=lambda done: self._source_thread.progress(text, done),
            **self._request.facts,
        )
