"""The latest shots and results of a run, in bounded memory, to browse and to analyse again."""

import threading
from bisect import bisect_right
from collections import deque
from dataclasses import fields
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import BATCH_SAMPLES, Floats, Integers, ShotResults, Shots, concatenate

KEPT_RESULTS = 200_000
KEPT_BYTES = 200_000_000
# What a batch costs beside its samples, which matters where a scope hands over single shots.
_BATCH_BYTES = 2000


class KeptShots:
    """Shots are numbered from 0, and those from ``first`` up to ``added`` are still held."""

    def __init__(self) -> None:
        self.first = self.added = self._bytes = 0
        self._batches: deque[tuple[int, Shots]] = deque()
        self._lock = threading.Lock()
        self.simulated = False
        self.began = self.ended = datetime.now(UTC)

    def add(self, shots: Shots) -> None:
        with self._lock:
            self.ended, self.simulated = datetime.now(UTC), shots.simulated
            self._batches.append((self.added, shots))
            self.added += len(shots)
            self._bytes += _size(shots)

    def trim(self, needed: int) -> None:
        """Let the oldest go while too many are held, but none from number ``needed`` on."""
        with self._lock:
            while (len(self._batches) > 1 and self._batches[1][0] <= needed) and (
                self._bytes > KEPT_BYTES or self.added - self.first > KEPT_RESULTS
            ):
                self._bytes -= _size(self._batches.popleft()[1])
                self.first = self._batches[0][0]

    def read(self, start: int, count: int) -> Shots | None:
        """Up to ``count`` shots as one batch: fewer if they are too many or unlike."""
        with self._lock:
            if not self.first <= start < self.added:
                return None
            index = bisect_right(self._batches, start, key=lambda entry: entry[0]) - 1
            number, head = self._batches[index]
            stop = min(start + min(count, max(BATCH_SAMPLES // head.points, 1)), self.added)
            parts: list[Shots] = []
            while number < stop and _form(batch := self._batches[index][1]) == _form(head):
                parts.append(batch[max(start - number, 0) : stop - number])
                number, index = number + len(batch), index + 1
        return concatenate(parts)


def _size(shots: Shots) -> int:
    own = shots.codes.nbytes + _BATCH_BYTES
    return own if shots.reference is None else own + _size(shots.reference)


def _form(shots: Shots | None) -> tuple[object, ...]:
    """Batches that agree in this are joined with no change to their results."""
    if shots is None:
        return ()
    grid = shots.points, shots.dt_s, shots.t0_s, shots.timestamps_s is None
    return *grid, shots.scale, shots.offset, shots.clip_codes, _form(shots.reference)


class KeptResults:
    """The latest rows of results, with their time stamps, in a ring."""

    def __init__(self) -> None:
        self.added = 0
        self._kind: type[ShotResults] = ShotResults
        self._columns: dict[str, NDArray[Any]] = {}

    @property
    def first(self) -> int:
        return max(self.added - KEPT_RESULTS, 0)

    def add(self, results: ShotResults, stamps_s: Floats) -> None:
        given = {each.name: getattr(results, each.name) for each in fields(results)}
        self._kind, self.added = type(results), self.added + len(results)
        places = self._places(self.added - len(results), self.added)
        for name, values in (given | {"stamps_s": stamps_s}).items():
            if name not in self._columns:
                # Filled at once, so that memory does not creep up over the first minutes.
                self._columns[name] = np.full((KEPT_RESULTS, *values.shape[1:]), 0, values.dtype)
            self._columns[name][places] = values[len(values) - len(places) :]

    def read(self, start: int, stop: int) -> tuple[ShotResults, Floats]:
        """Those of these rows that are still held, and their time stamps."""
        if not self._columns:
            return ShotResults.concatenate([]), np.empty(0)
        places = self._places(start, stop)
        columns = {name: column[places] for name, column in self._columns.items()}
        stamps_s = columns.pop("stamps_s")
        return self._kind(**columns), stamps_s

    def _places(self, start: int, stop: int) -> Integers:
        return np.arange(max(start, self.first), min(stop, self.added)) % KEPT_RESULTS
