"""What a scope or digitiser must provide to be driven."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeVar

from apdbench.analysis._core import Finding, InputError, Shots, as_finding
from apdbench.instrument._drivers.budget import ReadBudget
from apdbench.instrument._drivers.panel import Panel, query_for
from apdbench.instrument._link import (
    Identity,
    InputSetup,
    Link,
    SilenceError,
    TimebaseSetup,
    TriggerSetup,
)

_T = TypeVar("_T")


class Driver(ABC):
    """One vendor's commands. Waiting, retrying, screening and restoring are done for it.

    Talk through ``self.link``, change settings through ``self.panel`` so that they are put
    back, and raise TransientError for a reply that cannot be right.
    """

    hole_code: ClassVar[int | None] = None
    """A code that stands for a missing sample. Shots that hold it are dropped."""

    def __init__(self, link: Link, identity: Identity) -> None:
        self.link = link
        self.identity = identity
        self.panel = Panel(link)
        self.budget = ReadBudget(link)
        self.warnings: list[Finding] = []
        self._supported: dict[str, bool] = {}

    @classmethod
    @abstractmethod
    def matches(cls, identity: Identity) -> bool:
        """Whether this driver is for that instrument."""

    @abstractmethod
    def read_input(self, channel: int) -> InputSetup: ...

    @abstractmethod
    def read_timebase(self) -> TimebaseSetup: ...

    @abstractmethod
    def arm(self, shots: int) -> int:
        """Start a capture of at most ``shots`` triggers, and return how many it will take."""

    @abstractmethod
    def finished(self) -> bool:
        """Whether the capture that was armed is complete. Must not block."""

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def fetch(self, channel: int, shots: int) -> Shots:
        """Read a stopped capture. Without ``clip_codes``, the edges of the range count as such."""

    def prepare(self) -> None:  # noqa: B027
        """Choose the formats of replies. Called after each connection."""

    def set_input(
        self, channel: int, range_v: float | None, offset_v: float | None, fifty_ohm: bool | None
    ) -> None:
        """Switch an input on, and change what is not None."""
        if (range_v, offset_v, fifty_ohm) != (None, None, None):
            raise self._cannot_set("inputs")

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        raise self._cannot_set("timebase")

    def set_start(self, start_s: float) -> None:
        raise self._cannot_set("timebase")

    def read_trigger(self) -> TriggerSetup:
        return TriggerSetup()

    def set_trigger(self, trigger: TriggerSetup) -> None:
        raise self._cannot_set("trigger")

    def is_segmented(self) -> bool:
        """False if each shot costs a capture of its own."""
        return True

    def progress(self) -> int | None:
        """Triggers taken so far, if the scope can tell and can deliver an unfinished capture."""
        return None

    def surely_fresh(self) -> bool:
        """False if the finished capture might be the one before, which the scope still held."""
        return True

    def running(self) -> bool | None:
        """Whether the scope is acquiring, if it can tell."""
        return None

    def errors(self) -> list[str]:
        """Empty the scope's error queue."""
        return []

    def restore(self, *, run: bool) -> list[str]:
        """Leave the scope as it was found, and return the settings that would not go back."""
        self.stop()
        return self.panel.restore()

    def optional(self, feature: str, ask: Callable[[], _T]) -> _T | None:
        """The result of ``ask``, or None if this model does not answer it. Asks only once then."""
        if feature in self._supported:
            return ask() if self._supported[feature] else None
        # One silence may be a dropped query, unless the scope says that it refused.
        for _ in range(2):
            try:
                result = ask()
            except SilenceError:
                self.link.connect()
                self.link.query_verbatim("*IDN?")
                if self.errors():
                    break
            else:
                self._supported[feature] = True
                return result
        self._supported[feature] = False
        return None

    def has(self, header: str) -> bool:
        """Whether this model answers ``header?``."""
        if header not in self._supported:
            self.optional(header, lambda: self.link.query(query_for(header)))
        return self._supported[header]

    def warn(self, text: str) -> None:
        """Tell the user, once, through the scope's ``warnings``."""
        if text not in self.warnings:
            self.warnings.append(as_finding(text))

    def _cannot_set(self, part: str) -> InputError:
        return InputError(f"the driver of {self.identity} cannot set its {part}: use its panel")
