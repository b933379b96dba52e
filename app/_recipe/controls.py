"""Moving the bias, the attenuator, the delay and the shutter, within what the recipe allows."""

import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Protocol

from apdbench._recipe import schema as _schema
from apdbench._recipe.step_schema import UNITS
from apdbench.analysis._core import InputError, parse_quantity
from apdbench.instrument._controls import exact
from apdbench.instrument._link import InstrumentError

# One number, after a header such as "V1 " or "VOLT=" and before a unit, if there are any.
_REPLY = re.compile(
    r"(?:[A-Za-z:][\w:]*[ =]\s*)?([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([A-Za-z]*)"
)
_RETRY_S = 0.5


class CommandLink(Protocol):
    """What a control needs of an `AuxiliaryInstrument`."""

    def write(self, command: str, *, check: bool = True) -> None: ...

    def query(self, query: str) -> str: ...

    def clear_errors(self) -> list[str]: ...


class OutOfLimitsError(InstrumentError):
    """An instrument is so far beyond its limits that no allowed step leads back."""


def ramp(table: _schema.Control, present: Decimal, target: Decimal) -> Iterator[Decimal]:
    """The values to send, each within the limits and within the largest step of the last."""
    largest, template = exact(table.max_step), table.template
    while abs(target - present) > largest:
        following = template.rounded(present + largest.copy_sign(target - present), towards=present)
        # A reply in another unit than the recipe's looks like this, and must not be sent back.
        if not exact(table.min) <= following <= exact(table.max):
            raise OutOfLimitsError(
                f"the {table.name} reads {table.show(float(present))}, more than one step outside "
                f"its limits of {table.show(table.min)} to {table.show(table.max)}, and was left "
                "there. Bring it within them by hand, or check query and instrument_unit"
            )
        yield (present := following)
    yield target


def _persist(
    attempt: Callable[[], None], patience_s: float, progress: Callable[[], object] = lambda: None
) -> None:
    """Try until it works, or until ``progress`` stands still. A lost link reconnects on use."""
    deadline_s, reached = None, progress()
    while True:
        try:
            return attempt()
        except OutOfLimitsError:
            raise
        except InstrumentError:
            if deadline_s is None or progress() != reached:
                deadline_s, reached = time.monotonic() + patience_s, progress()
            if time.monotonic() >= deadline_s:
                raise
            time.sleep(min(_RETRY_S, patience_s / 4))


@dataclass
class RemoteControl:
    """A setting of an instrument. ``check`` raises if the run has been asked to stop."""

    table: _schema.Control
    link: CommandLink
    check: Callable[[], None]
    value: float | None = None

    def present(self) -> float | None:
        found = self._read()
        return self.value if found is None else float(found)

    def move(self, target: float) -> None:
        if refusal := self.table.refusal(target):
            raise InputError(refusal)
        if target == self.value and self._agrees(self._read(), exact(target)):
            return
        for _ in self._steps_to(target, strict=True):
            self.check()
        time.sleep(self.table.settle_s)

    def make_safe(self) -> None:
        safe, nearest = self.table.safe, math.inf

        def attempt() -> None:
            nonlocal nearest
            # An instrument that reads back shows that it obeyed, whatever its error queue says.
            for value in self._steps_to(safe, strict=self.table.query is None):
                nearest = min(nearest, abs(value - safe))

        _persist(attempt, self.table.restore_timeout_s, lambda: nearest)

    def _steps_to(self, target: float, *, strict: bool) -> Iterator[float]:
        """Ramp from where the instrument really is, and yield each value once it is there."""
        table, self.value = self.table, None
        if strict:
            self.link.clear_errors()
        present = self._read()
        # With no query the recipe allows the whole range in one step.
        for value in ramp(table, exact(target) if present is None else present, exact(target)):
            self.link.write(table.template.fill(value), check=strict)
            time.sleep(table.step_wait_s)
            if not self._agrees(found := self._read(), value):
                raise InstrumentError(
                    f"the {table.name} was set to {table.show(float(value))} but reads "
                    f"{table.show(float(found or 0))}: check the instrument, or allow for it with "
                    f"step_wait_s or tolerance in [{table.name}]"
                )
            yield float(value)
        self.value = target

    def _agrees(self, found: Decimal | None, value: Decimal) -> bool:
        table = self.table
        usual = min((table.max - table.min) / 500, table.max_step / 4)
        tolerance = usual if table.tolerance is None else table.tolerance
        return found is None or abs(found - value) <= exact(tolerance)

    def _read(self) -> Decimal | None:
        if self.table.query is None:
            return None
        reply = self.link.query(self.table.query)
        if (match := _REPLY.fullmatch(reply.strip())) is None:
            raise InstrumentError(
                f"{self.table.resource} answered {self.table.query!r} with {reply[:60]!r}, which "
                f"is not one number: check query in [{self.table.name}]"
            )
        size, unit = self.table.template.unit, UNITS[self.table.name]
        if re.fullmatch(f"[pnumk]?{unit}", match[2]):
            size = exact(parse_quantity(f"1{match[2]}", unit)).copy_sign(size)
        return Decimal(match[1]) * size


@dataclass
class ManualControl:
    """A setting that the operator makes when asked."""

    table: _schema.Control
    ask: Callable[[str], None]
    value: float | None = None

    def present(self) -> float | None:
        return self.value

    def move(self, target: float) -> None:
        if target != self.value:
            self.ask(self.instruction(target))
            self.value = target
            time.sleep(self.table.settle_s)

    def instruction(self, target: float) -> str:
        table = self.table
        gently = f", in steps of at most {table.show(table.max_step)}"
        return f"Set the {table.name} to {table.show(target)}" + gently * (
            table.max_step < table.max - table.min
        )


@dataclass
class RemoteShutter:
    table: _schema.Shutter
    link: CommandLink
    is_open: bool | None = None

    def move(self, open: bool) -> None:
        if open != self.is_open:
            self.is_open = None
            self.link.clear_errors()
            self.link.write(self.table.open_command if open else self.table.close_command)
            time.sleep(self.table.settle_s)
            self.is_open = open

    def make_safe(self) -> None:
        self.is_open = None
        _persist(lambda: self.move(False), self.table.restore_timeout_s)


@dataclass
class ManualShutter:
    ask: Callable[[str], None]
    is_open: bool | None = None

    def move(self, open: bool) -> None:
        if open != self.is_open:
            self.ask("Let the laser's light reach the APD" if open else "Block the beam at the APD")
            self.is_open = open
