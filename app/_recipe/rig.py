"""The instruments of a run: opened together, moved in a safe order, and left safe."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack

from apdbench._experiment import Bench, connect
from apdbench._recipe import operator as _operator
from apdbench._recipe.controls import ManualControl, ManualShutter, RemoteControl, RemoteShutter
from apdbench._recipe.schema import Auxiliary, Recipe
from apdbench._recipe.step_schema import BiasSweep, ControlName, Dark
from apdbench.analysis._core import Shots
from apdbench.instrument._controls import AuxiliaryInstrument


def by_hand(recipe: Recipe) -> list[str]:
    """What the operator will be asked to set."""
    names: list[str] = [name for name, table in recipe.controls.items() if table.resource is None]
    needs_dark = any(
        isinstance(step, Dark) or (isinstance(step, BiasSweep) and step.dark_shots)
        for step in recipe.steps
    )
    return [*names, "shutter"] if needs_dark and recipe.shutter is None else names


class Rig:
    """``check`` raises if the run has been asked to stop.

    Attributes:
        unsafe: After `make_safe`, a line for each control that could not be restored.
        reminders: Likewise, for each that the operator has to restore.
    """

    bench: Bench

    def __init__(self, recipe: Recipe, check: Callable[[], None]) -> None:
        self._recipe, self._check = recipe, check
        self._cleanup = ExitStack()
        self._links: dict[str, AuxiliaryInstrument] = {}
        self._controls: dict[ControlName, RemoteControl | ManualControl] = {}
        self._shutter: RemoteShutter | ManualShutter | None = None
        self.unsafe: list[str] = []
        self.reminders: list[str] = []

    def open(self) -> None:
        """The controls come before the scope, so that they are made safe even if it is absent."""
        recipe, instrument = self._recipe, self._recipe.instrument
        for name, table in recipe.controls.items():
            self._controls[name] = (
                ManualControl(table, _operator.ask)
                if table.resource is None
                else RemoteControl(table, self._link(table.resource, table), self._check)
            )
        if recipe.shutter is not None:
            link = self._link(recipe.shutter.resource, recipe.shutter)
            self._shutter = RemoteShutter(recipe.shutter, link)
        elif "shutter" in by_hand(recipe):
            self._shutter = ManualShutter(_operator.ask)
        self.bench = self._cleanup.enter_context(
            connect(
                instrument.resource,
                visa_library=instrument.visa_library,
                timeout_s=instrument.timeout_s,
            )
        )

    def _link(self, resource: str, table: Auxiliary) -> AuxiliaryInstrument:
        # One box may hold several controls, and take only one connection.
        if resource not in self._links:
            link = AuxiliaryInstrument(
                resource,
                visa_library=self._recipe.instrument.visa_library,
                timeout_s=self._recipe.instrument.timeout_s,
                error_query=table.error_query or None,
            )
            self._links[resource] = self._cleanup.enter_context(link)
        return self._links[resource]

    def prepare(self, settings: Mapping[ControlName, float], *, lit: bool) -> None:
        """Moves towards safety come first, so that more light never meets the old, higher bias."""

        def risk(name: ControlName) -> float:
            """How much further from its safe value the move takes a control, as a share."""
            table, present = self._controls[name].table, self._controls[name].present()
            # What cannot be read may be anywhere, so it is settled before anything is raised.
            if present is None:
                return 0.0
            further = abs(settings[name] - table.safe) - abs(present - table.safe)
            return further / (table.max - table.min)

        if self._shutter is not None and not lit:
            self._shutter.move(False)
        for name in sorted(settings, key=lambda name: (risk(name), name == "bias")):
            self._controls[name].move(settings[name])
        if self._shutter is not None and lit:
            self._shutter.move(True)

    def stream(self, shots: int) -> Iterator[Shots]:
        timeout_s = self._recipe.instrument.trigger_timeout_s
        for batch in self.bench.stream(shots, trigger_timeout_s=timeout_s):
            yield batch
            self._check()

    def make_safe(self) -> None:
        """Restore each control, the bias first, whatever happens to the others."""
        jobs: list[tuple[str, Callable[[], None]]] = []
        for control in self._controls.values():
            table = control.table
            if isinstance(control, RemoteControl):
                jobs.append(
                    (f"set the {table.name} to {table.show(table.safe)}", control.make_safe)
                )
            elif control.value != table.safe:
                self.reminders.append(f"{control.instruction(table.safe)}: that is its safe value.")
                _operator.tell(self.reminders[-1])
        if isinstance(self._shutter, RemoteShutter):
            jobs.append(("close the shutter", self._shutter.make_safe))
        for aim, job in jobs:
            _operator.tell(f"making safe: {aim}")
            try:
                job()
            except BaseException as error:
                self.unsafe.append(f"NOT SAFE: {aim} BY HAND NOW. The run could not: {error}")
                _operator.tell(self.unsafe[-1])

    def close(self) -> None:
        self._cleanup.close()
