"""The bench's controls as their user describes them, checked before anything is touched."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from apdbench.analysis._core import InputError, Setting, check_numbers, format_quantity
from apdbench.instrument._controls.auxiliary import ERROR_QUERY, one_line
from apdbench.instrument._controls.template import Template, exact

ControlName = Literal["bias", "attenuation", "delay"]
#: In the order in which they are made safe.
CONTROL_UNITS: dict[ControlName, str] = {"bias": "V", "attenuation": "dB", "delay": "s"}
_MOST_RAMP_STEPS = 100_000
_SETTLE = Setting("Settling time", "How long to wait after a move.", "s", 0, 3600, 0.0)
_STEP_WAIT = Setting("Step time", "How long each step of a ramp takes.", "s", 0, 3600, 0.1)
_RESTORE = Setting("Restore timeout", "How long to keep trying.", "s", 1e-3, 3600, 30.0)


@dataclass(frozen=True)
class Shutter:
    """A VISA instrument that blocks the beam, and its two commands.

    Attributes:
        settle_s: How long the shutter takes to move.
        error_query: Asked after each command; None for an instrument with no error queue.
        restore_timeout_s: How long to keep trying to close it at the end, if its link is down.
    """

    resource: str
    _: KW_ONLY
    open_command: str
    close_command: str
    settle_s: float = _SETTLE.field()
    error_query: str | None = ERROR_QUERY
    restore_timeout_s: float = _RESTORE.field()

    def __post_init__(self) -> None:
        _check_instrument(self, commands=("open_command", "close_command"))


@dataclass(frozen=True)
class Control:
    """A setting that can do harm, in volts, decibels or seconds.

    Attributes:
        min, max, max_step: No value beyond these limits is sent, and no larger step.
        safe: Where it is left, however the work ends.
        value: Where it is during captures, unless they say otherwise.
        resource: The instrument's VISA address. With none, the operator sets it by hand.
        command, query: Such as "VOLT {value:.2f}" and "VOLT?".
        instrument_unit: The size of the unit that the instrument counts in, such as 1e-12.
        tolerance: How far a reading may be from what was set.
    """

    name: ControlName
    _: KW_ONLY
    min: float
    max: float
    max_step: float
    safe: float
    value: float | None = None
    resource: str | None = None
    command: str | None = None
    query: str | None = None
    instrument_unit: float = 1.0
    tolerance: float | None = None
    step_wait_s: float = _STEP_WAIT.field()
    settle_s: float = _SETTLE.field()
    error_query: str | None = ERROR_QUERY
    restore_timeout_s: float = _RESTORE.field()

    def __post_init__(self) -> None:
        if self.name not in CONTROL_UNITS:
            raise InputError(f"there is no control {self.name!r}: give {', '.join(CONTROL_UNITS)}")
        for key in ("min", "max", "max_step", "safe", "instrument_unit"):
            number = Setting(f"{self.name}'s {key}", "A wrong value can destroy the APD.")
            object.__setattr__(self, key, number.checked(getattr(self, key), key))
        _check_instrument(self, commands=("command",), queries=("query",))
        if self.min >= self.max or not self.instrument_unit:
            raise InputError("min must be under max, and instrument_unit not 0")
        if (self.resource is None) != (self.command is None) or (self.query and not self.command):
            raise InputError(
                "give resource and command for an instrument, or neither of them and no query "
                "for a setting that the operator makes"
            )
        span = exact(self.max) - exact(self.min)
        least = max(self._template.resolution, span / _MOST_RAMP_STEPS)
        if exact(self.max_step) < least:
            raise InputError(f"max_step must be at least {self.show(float(least))}")
        if self.command and not self.query and exact(self.max_step) < span:
            raise InputError(
                "query is missing: a ramp must start from the instrument's present value, so give "
                'the query that reads it, like "VOLT?"'
            )
        if self.tolerance is not None and not 0 <= self.tolerance <= self.max_step / 2:
            raise InputError("tolerance must be from 0 to half of max_step")
        for key, value in (("safe", self.safe), ("value", self.value)):
            if value is not None and (refusal := self.refusal(value)):
                raise InputError(f"{key}: {refusal}")

    @property
    def _template(self) -> Template:
        return Template.parse(self.command or "{value}", self.instrument_unit)

    def show(self, value: float) -> str:
        return format_quantity(value, CONTROL_UNITS[self.name], 9)

    def refusal(self, value: float) -> str | None:
        """Why the control may not be set to ``value``."""
        if not self.min <= value <= self.max:
            return (
                f"{self.show(value)} is outside the limits of the {self.name}, "
                f"{self.show(self.min)} to {self.show(self.max)}"
            )
        if self._template.rounded(exact(value), towards=exact(0.0)) != exact(value):
            return f"the command of the {self.name} would round {self.show(value)}: add decimals"
        return None


def _check_instrument(given: Any, commands: tuple[str, ...], queries: tuple[str, ...] = ()) -> None:
    check_numbers(given)
    object.__setattr__(given, "error_query", given.error_query or None)
    for key in (*commands, *queries, "error_query"):
        if (text := getattr(given, key)) is not None:
            object.__setattr__(given, key, one_line(text, key, sets=key in commands).strip())
