"""Where live shots come from: a scope, real or simulated, or files that are replayed."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from apdbench import Shutter
from apdbench._experiment import connect, is_simulated
from apdbench._storage import StoredShots, open_shots
from apdbench.analysis._core import InputError, Shots, settings_of
from apdbench.instrument._link import CancelledError, Identity, LinkHealth, ScopeSettings

SCOPE_SETTINGS = settings_of(ScopeSettings)
# Unpaced, the simulator would take a whole core.
_SIMULATED_RATE_HZ = 2000.0
_REPLAY_BATCHES_PER_S = 10
_MOST_BACKLOG_S = 0.5


@dataclass(frozen=True, kw_only=True)
class ScopeRequest:
    """The arguments of `connect`, and the channels to capture."""

    resource: str
    preset: str | None = None
    seed: int | None = None
    visa_library: str = ""
    timeout_s: float = 5.0
    shutter: Shutter | None = None
    channel: int = 1
    reference: int | None = None


@dataclass(frozen=True, kw_only=True)
class FileRequest:
    """The arguments of `open_shots`."""

    paths: tuple[Path, ...]
    channel: str | None = None
    reference: str | None = None
    dt_s: float | None = None

    def open(self) -> StoredShots:
        return open_shots(
            self.paths, channel=self.channel, reference=self.reference, dt_s=self.dt_s
        )


@dataclass(frozen=True, kw_only=True)
class Pace:
    """How shots are drawn. A replay with no ``replay_rate_hz`` goes as fast as it can."""

    batch_shots: int = 200
    replay_rate_hz: float | None = 1000.0
    loop: bool = True


@dataclass(frozen=True, kw_only=True)
class ScopeInfo:
    """``parameters`` and ``faults`` are those of a simulated bench, and else empty."""

    request: ScopeRequest
    identity: Identity
    settings: ScopeSettings
    health: LinkHealth
    warnings: tuple[str, ...]
    has_shutter: bool
    parameters: Mapping[str, Any] = field(default_factory=dict)
    faults: tuple[str, ...] = ()

    @property
    def simulated(self) -> bool:
        return is_simulated(self.request.resource)

    @property
    def name(self) -> str:
        return f"Simulated {self.identity.model}" if self.simulated else str(self.identity)


@dataclass(frozen=True)
class FileInfo:
    request: FileRequest
    stored: StoredShots

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.stored.warnings

    @property
    def name(self) -> str:
        first, *others = self.stored.paths
        return f"{first.name} and {len(others):,} more" if others else first.name


class Batch(NamedTuple):
    shots: Shots
    repeated: bool = False


class _Metronome:
    def __init__(self) -> None:
        self._due_s = 0.0

    def wait(self, cancel: threading.Event) -> None:
        if cancel.wait(max(self._due_s - time.monotonic(), 0.0)):
            raise CancelledError("cancelled")

    def count(self, shots: int, rate_hz: float | None) -> None:
        now_s = time.monotonic()
        start_s = self._due_s if self._due_s > now_s - _MOST_BACKLOG_S else now_s
        self._due_s = start_s + shots / rate_hz if rate_hz else 0.0


class ScopeSource:
    def __init__(self, request: ScopeRequest) -> None:
        self._request, self._metronome = request, _Metronome()
        with ExitStack() as stack:
            self.bench = stack.enter_context(
                connect(
                    request.resource,
                    preset=request.preset,
                    seed=request.seed,
                    visa_library=request.visa_library,
                    timeout_s=request.timeout_s,
                    shutter=request.shutter,
                )
            )
            self.bench.configure(channel=request.channel, reference=request.reference)
            stack.pop_all()
        self._parameters: Mapping[str, Any] = {}
        self.read_simulator()

    def read_simulator(self) -> None:
        if self.bench.simulator is not None:
            self._parameters = self.bench.simulator.truth.parameters

    def info(self) -> ScopeInfo:
        scope, simulator = self.bench.scope, self.bench.simulator
        return ScopeInfo(
            request=self._request,
            identity=scope.identity,
            settings=scope.settings,
            health=scope.health,
            warnings=scope.warnings,
            has_shutter=self.bench.has_shutter,
            parameters=self._parameters,
            faults=simulator.faults if simulator else (),
        )

    def take(self, pace: Pace, cancel: threading.Event) -> Batch | None:
        self._metronome.wait(cancel)
        timeout_s = self._request.timeout_s
        shots = self.bench.scope.acquire(
            pace.batch_shots, trigger_timeout_s=timeout_s, cancel=cancel
        )
        self._metronome.count(len(shots), _SIMULATED_RATE_HZ if self.bench.simulator else None)
        return Batch(shots)

    def rewind(self) -> None:
        """A scope has only new shots."""

    def close(self) -> tuple[str, ...]:
        """Returns what could not be put back as it was."""
        before = self.bench.scope.warnings
        self.bench.close()
        return tuple(text for text in self.bench.scope.warnings if text not in before)


class Replay:
    def __init__(self, request: FileRequest) -> None:
        self._request, self._metronome = request, _Metronome()
        self.stored = request.open()
        if self.stored.count == 0:
            raise InputError(f"{self.stored.paths[0]} holds no shots: open another file")
        self._batches: Iterator[Shots] = iter(self.stored)
        self._rest: Shots | None = None
        self._repeating = False

    def info(self) -> FileInfo:
        return FileInfo(self._request, self.stored)

    def take(self, pace: Pace, cancel: threading.Event) -> Batch | None:
        """None at the end of a replay that does not loop."""
        self._metronome.wait(cancel)
        if self._rest is None or len(self._rest) == 0:
            self._rest = next(self._batches, None)
        if self._rest is None:
            if not pace.loop:
                return None
            self._batches, self._repeating = iter(self.stored), True
            self._rest = next(self._batches)
        rate_hz = pace.replay_rate_hz
        count = max(round(rate_hz / _REPLAY_BATCHES_PER_S), 1) if rate_hz else len(self._rest)
        shots, self._rest = self._rest[:count], self._rest[count:]
        # A file of a few shots must not be read again hundreds of times a second.
        self._metronome.count(count if self.stored.count < count else len(shots), rate_hz)
        return Batch(shots, self._repeating)

    def rewind(self) -> None:
        self._batches, self._rest, self._repeating = iter(self.stored), None, False

    def close(self) -> tuple[str, ...]:
        return ()
