"""A bench's controls and shutter: opened together, moved in a safe order, and left safe."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from typing import Any, Literal

from apdbench._experiment.operator import Operator
from apdbench.analysis._core import Finding, InputError
from apdbench.instrument._controls import (
    CONTROL_UNITS,
    AuxiliaryInstrument,
    Control,
    ControlName,
    ManualControl,
    ManualShutter,
    RemoteControl,
    RemoteShutter,
    Shutter,
    link_options,
)

ControlValues = Mapping[ControlName, float]
NO_SHUTTER = "this bench has no shutter: block the beam by hand, then capture as usual"


class Controls:
    """``check`` raises if the work has been asked to stop."""

    def __init__(self, operator: Operator, check: Callable[[], None]) -> None:
        self._operator, self._check = operator, check
        self._links: dict[str, AuxiliaryInstrument] = {}
        self.movers: dict[ControlName, RemoteControl | ManualControl] = {}
        self.shutter: RemoteShutter | ManualShutter | None = None

    def open(
        self,
        controls: Iterable[Control],
        shutter: Shutter | Literal["operator"] | None,
        cleanup: ExitStack,
        **options: Any,
    ) -> None:
        def link(resource: str, spec: Control | Shutter) -> AuxiliaryInstrument:
            # One box may hold several controls, and take only one connection.
            if resource not in self._links:
                opened = AuxiliaryInstrument(resource, **link_options(spec), **options)
                self._links[resource] = cleanup.enter_context(opened)
            return self._links[resource]

        for spec in sorted(controls, key=lambda spec: [*CONTROL_UNITS].index(spec.name)):
            self.movers[spec.name] = (
                ManualControl(spec, self._operator.ask)
                if spec.resource is None
                else RemoteControl(spec, link(spec.resource, spec), self._check)
            )
        if isinstance(shutter, Shutter):
            self.shutter = RemoteShutter(shutter, link(shutter.resource, shutter))
        elif shutter is not None:
            self.shutter = ManualShutter(self._operator.ask)

    def refuse_beyond_limits(self, values: ControlValues) -> None:
        for name, value in values.items():
            if name not in self.movers:
                raise InputError(f"this bench has no {name} control: add one", setting="controls")
            if refusal := self.movers[name].spec.refusal(value):
                raise InputError(refusal, code="beyond-limits")

    def move(self, values: ControlValues, *, lit: bool | None) -> None:
        """Moves towards safety come first, so that more light never meets the old, higher bias."""

        def risk(name: ControlName) -> float:
            """How much further from its safe value the move takes a control, as a share."""
            spec, present = self.movers[name].spec, self.movers[name].present()
            # What cannot be read may be anywhere, so it is settled before anything is raised.
            if present is None:
                return 0.0
            further = abs(values[name] - spec.safe) - abs(present - spec.safe)
            return further / (spec.max - spec.min)

        self.refuse_beyond_limits(values)
        if lit is False:
            if self.shutter is None:
                raise InputError(NO_SHUTTER)
            self.shutter.move(False)
        for name in sorted(values, key=lambda name: (risk(name), name == "bias")):
            self.movers[name].move(values[name])
        if lit and self.shutter is not None:
            self.shutter.move(True)

    def verify(self) -> None:
        """Raise if a control's preconditions have ceased to hold."""
        for mover in self.movers.values():
            if isinstance(mover, RemoteControl):
                mover.verify()

    def make_safe(self) -> list[Finding]:
        """Restore each control, the bias first, whatever happens to the others.

        Returns what is left to do by hand.
        """
        left: list[Finding] = []
        jobs: list[tuple[str, Callable[[], str | None]]] = []
        for mover in self.movers.values():
            spec = mover.spec
            if isinstance(mover, RemoteControl):
                jobs.append((f"set the {spec.name} to {spec.show(spec.safe)}", mover.make_safe))
            elif mover.value != spec.safe:
                text = f"{mover.instruction(spec.safe)}: that is its safe value."
                left.append(Finding(text, "set-by-hand"))
                self._tell(text)
        if isinstance(self.shutter, RemoteShutter):
            jobs.append(("close the shutter", self.shutter.make_safe))
        for aim, job in jobs:
            self._tell(f"going to {aim}")
            try:
                if reading := job():
                    self._tell(f"safe: {reading}")
                else:
                    text = (
                        f"the command to {aim} was sent, but no query is given to read the result"
                    )
                    left.append(Finding(f"{text}: look at it yourself", "not-read-back"))
                    self._tell(left[-1])
            except BaseException as error:
                text = f"NOT SAFE: {aim} BY HAND NOW. apdbench could not: {error}"
                left.append(Finding(text, "not-safe"))
                self._tell(text)
        return left

    def _tell(self, text: str) -> None:
        # A fault in a user's operator must not leave the bias up.
        with suppress(Exception):
            self._operator.tell(text)
