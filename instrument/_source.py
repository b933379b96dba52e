"""What a bench needs of whatever gives it shots."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from threading import Event
from typing import Protocol, runtime_checkable

from apdbench.analysis._core import USUAL_TIMEOUT_S, ApdbenchError, InputError, Shots
from apdbench.instrument._link import Identity, InstrumentError, LinkHealth, ScopeSettings

SOURCE_GROUP = "apdbench.sources"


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

    def find_pulse(
        self, *, trigger_timeout_s: float = USUAL_TIMEOUT_S, cancel: Event | None = None
    ) -> ScopeSettings:
        """Also fit the record's start and length to the pulse."""
        raise InputError(f"{self.identity} cannot look for the pulse: set its record yourself")

    def close(self) -> None:
        """Let the instrument go."""
        return


def plugged_in(address: str) -> Callable[[], Source] | None:
    """What opens ``SCHEME:REST``, if an installed package has a source under that scheme."""
    scheme, colon, rest = address.strip().partition(":")
    for entry in entry_points(group=SOURCE_GROUP) if colon and not rest.startswith(":") else ():
        if entry.name.lower() == scheme.lower():
            return partial(_open, entry, rest.removeprefix("//"))
    return None


def _open(entry: EntryPoint, rest: str) -> Source:
    try:
        source = entry.load()(rest)
        if not isinstance(source, Source):
            raise TypeError("it gave no subclass of apdbench.Source")
    except ApdbenchError:
        raise
    except Exception as error:
        raise InstrumentError(
            f"{entry.value} could not open {entry.name}:{rest} ({type(error).__name__}: {error}). "
            "Check the address, the device and that package",
            code="source-failed",
        ) from error
    return source
