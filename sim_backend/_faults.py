"""The faults that a scope has been told to show."""

import threading

from apdbench.sim_backend._catalogue import FAULTS
from apdbench.sim_backend._errors import SimulationError, unknown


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
            self._chances_to_pass[name] = after

    def clear(self, *names: str) -> None:
        for name in names:
            if name not in FAULTS:
                raise unknown("fault", name, FAULTS)
        with self._lock:
            for name in names or FAULTS:
                self._chances_to_pass.pop(name, None)

    def holds(self, name: str) -> bool:
        """Whether the fault would strike now. Asking does not count as a chance."""
        return self._chances_to_pass.get(name, 1) <= 0

    def strikes(self, name: str) -> bool:
        """Give the fault one chance to strike."""
        if name not in self._chances_to_pass:
            return False
        with self._lock:
            if not self.holds(name):
                if name in self._chances_to_pass:
                    self._chances_to_pass[name] -= 1
                return False
            if not FAULTS[name].lasting:
                del self._chances_to_pass[name]
            return True
