"""Saved shots as a source."""

from threading import Event

from apdbench._storage import StoredShots
from apdbench.analysis._core import USUAL_TIMEOUT_S, InputError, Shots
from apdbench.instrument._source import Source


class FileSource(Source):
    """Gives each shot once. After that `acquire` raises an error with the code "end-of-shots"."""

    def __init__(self, stored: StoredShots) -> None:
        self.stored = stored
        self.rewind()

    def rewind(self) -> None:
        self._batches = iter(self.stored)
        self._rest: Shots | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.stored.warnings

    def acquire(
        self, shots: int, *, trigger_timeout_s: float = USUAL_TIMEOUT_S, cancel: Event | None = None
    ) -> Shots:
        if (rest := self._rest or next(self._batches, None)) is None:
            raise InputError(
                f"{self.stored.paths[0]} holds only {self.stored.count} shots: ask for fewer",
                code="end-of-shots",
            )
        self._rest = rest[shots:]
        return rest[:shots]
