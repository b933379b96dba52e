"""What a bench needs of whatever gives it shots."""

from abc import abstractmethod
from threading import Event
from typing import Protocol, runtime_checkable

from apdbench.analysis._core import USUAL_TIMEOUT_S, InputError, Shots
from apdbench.instrument._link import Identity, LinkHealth, ScopeSettings


@runtime_checkable
class Source(Protocol):
    """A scope, a replay or a digitiser. Subclass it and write `acquire`; the rest is optional."""

    @abstractmethod
    def acquire(
        self, shots: int, *, trigger_timeout_s: float = USUAL_TIMEOUT_S, cancel: Event | None = None
    ) -> Shots:
        """One batch of 1 to ``shots`` shots. Raise `NoTriggerError` if none comes in time."""

    @property
    def identity(self) -> Identity:
        return Identity("Source", type(self).__name__, "", "")

    @property
    def settings(self) -> ScopeSettings:
        return ScopeSettings()

    @property
    def health(self) -> LinkHealth:
        return LinkHealth()

    @property
    def warnings(self) -> tuple[str, ...]:
        return ()

    def configure(self, settings: ScopeSettings) -> ScopeSettings:
        """Apply the fields that are not None, and return what was accepted."""
        if settings != self.settings:
            raise InputError(f"{self.identity} takes no settings: leave them out")
        return settings

    def auto_range(
        self, *, trigger_timeout_s: float = USUAL_TIMEOUT_S, cancel: Event | None = None
    ) -> ScopeSettings:
        """Fit the inputs' ranges to the pulses, where they can be changed."""
        return self.settings

    def close(self) -> None:
        """Let the instrument go."""
        return
