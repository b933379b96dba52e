"""Moving the bias, the attenuator, the delay and the shutter, within their limits."""

import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from apdbench.analysis._core import POSITIVE, parse_quantity
from apdbench.instrument._controls.auxiliary import AuxiliaryInstrument
from apdbench.instrument._controls.control import CONTROL_UNITS, Control, Shutter
from apdbench.instrument._controls.template import exact
from apdbench.instrument._controls.wiring import Wiring, same_reply
from apdbench.instrument._link import InstrumentError

# One number, after a header such as "V1 " or "VOLT=" and before a unit, if there are any.
_REPLY = re.compile(
    r"(?:[A-Za-z:][\w:]*[ =]\s*)?([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([A-Za-z]*)"
)
_RETRY_S = 0.5
# Blades take tens of milliseconds, and motorised flags about a second.
_SHUTTER_TRAVEL_S, _POLL_S = 2.0, 0.02


class FinalError(InstrumentError):
    """Trying again could make things worse."""


def _require(spec: Wiring, link: AuxiliaryInstrument, what: str, size: float = math.inf) -> None:
    for each in spec.preconditions or ():
        if size > each.above and not each.is_met(reply := link.query(each.query)):
            raise InstrumentError(
                f"the {what} cannot be relied on, as {each.problem or 'a precondition fails'} "
                f"({link.resource} answers {each.query} with {reply[:40]!r}, not {each.reply!r}). "
                "Put that right at the instrument, once it is back at its safe setting",
                code="precondition",
            )


def ramp(spec: Control, present: Decimal, target: Decimal) -> Iterator[Decimal]:
    """The values to send, each within the limits and within the largest step of the last."""
    largest, template = exact(spec.max_step), spec._template
    while abs(target - present) > largest:
        following = template.rounded(present + largest.copy_sign(target - present), towards=present)
        # A reply in another unit than the control's looks like this, and must not be sent back.
        if not exact(spec.min) <= following <= exact(spec.max):
            raise FinalError(
                f"the {spec.name} reads {spec.show(float(present))}, more than one step outside "
                f"its limits of {spec.show(spec.min)} to {spec.show(spec.max)}, and was left "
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
        except FinalError:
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

    spec: Control
    link: AuxiliaryInstrument
    check: Callable[[], None]
    value: float | None = None

    def present(self) -> float | None:
        found = self._read()
        return self.value if found is None else float(found)

    def move(self, target: float) -> None:
        self.verify(target)
        if target == self.value and self._agrees(self._read(), exact(target)):
            return
        for _ in self._steps_to(target, strict=True):
            self.check()
            self.verify(target)
        time.sleep(self.spec.settle_s)

    def verify(self, value: float | None = None) -> None:
        """Raise unless the preconditions hold. Nothing may bar the way to the safe value."""
        if (value := self.value if value is None else value) not in (None, self.spec.safe):
            _require(self.spec, self.link, self.spec.name, abs(value or 0.0) or POSITIVE)

    def make_safe(self) -> str | None:
        """Returns what was read afterwards, or None if nothing can be read."""
        safe, nearest = self.spec.safe, math.inf

        def attempt() -> None:
            nonlocal nearest
            # An instrument that reads back shows that it obeyed, whatever its error queue says.
            for value in self._steps_to(safe, strict=self.spec.query is None):
                nearest = min(nearest, abs(value - safe))

        _persist(attempt, self.spec.restore_timeout_s, lambda: nearest)
        return self.spec.query and f"the {self.spec.name} reads {self.spec.show(safe)}"

    def _steps_to(self, target: float, *, strict: bool) -> Iterator[float]:
        """Ramp from where the instrument really is, and yield each value once it is there."""
        spec, self.value = self.spec, None
        if strict:
            self.link.clear_errors()
        present = self._read()
        # With no query the control allows the whole range in one step.
        for value in ramp(spec, exact(target) if present is None else present, exact(target)):
            self.link.write(spec._template.fill(value), check=strict)
            time.sleep(spec.step_wait_s)
            if not self._agrees(found := self._read(), value):
                raise InstrumentError(
                    f"the {spec.name} was set to {spec.show(float(value))} but reads "
                    f"{spec.show(float(found or 0))}: check the instrument, or allow for it with "
                    f"step_wait_s or tolerance"
                )
            yield float(value)
        self.value = target

    def _agrees(self, found: Decimal | None, value: Decimal) -> bool:
        spec = self.spec
        usual = min((spec.max - spec.min) / 500, spec.max_step / 4)
        tolerance = usual if spec.tolerance is None else spec.tolerance
        return found is None or abs(found - value) <= exact(tolerance)

    def _read(self) -> Decimal | None:
        if self.spec.query is None:
            return None
        reply = self.link.query(self.spec.query)
        if (match := _REPLY.fullmatch(reply.strip())) is None:
            raise InstrumentError(
                f"{self.spec.resource} answered {self.spec.query!r} with {reply[:60]!r}, which "
                f"is not one number: check the {self.spec.name}'s query"
            )
        size, unit = self.spec._template.unit, CONTROL_UNITS[self.spec.name]
        if re.fullmatch(f"[pnumk]?{unit}", match[2]):
            size = exact(parse_quantity(f"1{match[2]}", unit)).copy_sign(size)
        return Decimal(match[1]) * size


@dataclass
class ManualControl:
    """A setting that the operator makes when asked."""

    spec: Control
    ask: Callable[[str], object]
    value: float | None = None

    def present(self) -> float | None:
        return self.value

    def move(self, target: float) -> None:
        if target != self.value:
            self.ask(self.instruction(target))
            self.value = target
            time.sleep(self.spec.settle_s)

    def instruction(self, target: float) -> str:
        spec = self.spec
        text = f"Set the {spec.name} to {spec.show(target)}"
        if spec.max_step < spec.max - spec.min:
            text += f", in steps of at most {spec.show(spec.max_step)}"
        return text


@dataclass
class RemoteShutter:
    spec: Shutter
    link: AuxiliaryInstrument

    def move(self, open: bool) -> None:
        spec = self.spec
        self.link.clear_errors()
        if open:
            _require(spec, self.link, "shutter")
        toggles = spec.open_command == spec.close_command
        if toggles and self._is_open() == open:
            return
        self.link.write(
            spec.toggle_command or str(spec.open_command if open else spec.close_command)
        )
        time.sleep(spec.settle_s)
        deadline_s = time.monotonic() + _SHUTTER_TRAVEL_S
        while spec.state_query is not None and not self._reads(open):
            if time.monotonic() > deadline_s:
                raise (FinalError if toggles else InstrumentError)(
                    f"the shutter did not {'open' if open else 'close'}, by {spec.state_query}: "
                    "check its cable, key and interlock, and open_reply and closed_reply",
                    code="not-following",
                )
            time.sleep(_POLL_S)

    def make_safe(self) -> str | None:
        _persist(lambda: self.move(False), self.spec.restore_timeout_s)
        return self.spec.state_query and "the shutter reads closed"

    def _reads(self, open: bool) -> bool:
        wanted = self.spec.open_reply if open else self.spec.closed_reply
        return same_reply(self.link.query(str(self.spec.state_query)), wanted)

    def _is_open(self) -> bool:
        for open in (True, False):
            if self._reads(open):
                return open
        raise InstrumentError(
            f"the shutter's answer to {self.spec.state_query} is neither {self.spec.open_reply!r} "
            f"nor {self.spec.closed_reply!r}, so it was not toggled: check these three"
        )


@dataclass
class ManualShutter:
    ask: Callable[[str], object]
    is_open: bool | None = None

    def move(self, open: bool) -> None:
        if open != self.is_open:
            self.ask("Let the laser's light reach the APD" if open else "Block the beam at the APD")
            self.is_open = open
