"""The faults that a scope has been told to show."""

import threading

from apdbench.sim_backend._catalogue import FAULTS
from apdbench.sim_backend._errors import SimulationError, unknown

_IN_FORCE = -1


class Faults:
    def __init__(self, model: str) -> None:
        self._model = model
        self._lock = threading.Lock()
        self._chances_to_pass: dict[str, int] = {}

    @property
    def injected(self) -> tuple[str, ...]:
        with self._lock:
            return tuple(self._chances_to_pass)

    def inject(self, name: str, after: int = 0) -> None:
        if name not in FAULTS:
            raise unknown("fault", name, FAULTS)
        if self._model not in FAULTS[name].models:
            raise SimulationError(
                f"the fault {name!r} does not apply to {self._model}: "
                f"use it with {' or '.join(FAULTS[name].models)}"
            )
        with self._lock:
            self._chances_to_pass[name] = after if after > 0 else _IN_FORCE

    def clear(self, *names: str) -> None:
        for name in names:
            if name not in FAULTS:
                raise unknown("fault", name, FAULTS)
        with self._lock:
            for name in names or FAULTS:
                self._chances_to_pass.pop(name, None)

    def holds(self, name: str) -> bool:
        """Whether the fault is in force. Asking does not count as a chance."""
        return self._chances_to_pass.get(name) == _IN_FORCE

    def strikes(self, name: str) -> bool:
        """Give the fault one chance to strike."""
        with self._lock:
            if name not in self._chances_to_pass:
                return False
            self._chances_to_pass[name] = max(self._chances_to_pass[name] - 1, _IN_FORCE)
            struck = self.holds(name)
            if struck and not FAULTS[name].lasting:
                del self._chances_to_pass[name]
            return struck
