"""Captures and calibrations that are made once, and read from the run's folder after that."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from apdbench._cli.console import progress
from apdbench._experiment import run_pipeline
from apdbench._present import SIMULATED
from apdbench._recipe.folder import RunFolder
from apdbench._recipe.operator import tell
from apdbench._recipe.rig import Rig
from apdbench._recipe.schema import Recipe
from apdbench._recipe.step_schema import Capturing, ControlName
from apdbench._storage import Recorder, StoredShots, load_calibration, open_shots, save_calibration
from apdbench.analysis._calibration import calibrate
from apdbench.analysis._core import Calibration, Shots
from apdbench.analysis._correlators import Design

Settings = Mapping[ControlName, float]
_USUAL = "usual"


class Session:
    """A run in progress, with the latest result of each kind for the steps that follow."""

    lit: tuple[StoredShots, Settings]
    dark: StoredShots | None = None
    calibration: Calibration
    calibrated_at: Settings
    designs: dict[str, Design]
    """The chosen method's comes first."""

    def __init__(self, recipe: Recipe, rig: Rig, folder: RunFolder, *, simulated: bool) -> None:
        self.recipe, self.folder, self.simulated = recipe, folder, simulated
        self._rig = rig
        self._range: str | None = None

    def capture(
        self,
        name: str,
        shots: int,
        settings: Settings,
        *,
        lit: bool = True,
        own_range: str | None = None,
    ) -> tuple[StoredShots, list[str]]:
        """A recording and its warnings. Those with the same ``own_range`` share an auto-range."""
        if self.folder.is_finished(name):
            tell(f"  {name} is kept from before")
        else:
            self._use_range(_USUAL if own_range is None else own_range, settings)
            self._rig.prepare(settings, lit=lit)
            self.folder.finish(name, self._record(name, shots, settings, lit))
        return open_shots(self.folder.path / name), list(self.folder.journal.files[name] or ())

    def _record(self, name: str, shots: int, settings: Settings, lit: bool) -> list[str]:
        scope = self._rig.bench.scope
        before = scope.health
        notes = [
            f"{key} {self.recipe.controls[key].show(value)}" for key, value in settings.items()
        ]
        notes += ["lit" if lit else "dark", *[SIMULATED] * self.simulated]
        with (
            Recorder(self.folder.claim(name), force=True, notes="; ".join(notes)) as recorder,
            progress(f"  {name}", shots) as show,
        ):

            def save(batch: Shots) -> None:
                show(recorder.append(batch))

            run_pipeline(self._rig.stream(shots), save)
        warnings = list(scope.warnings)
        if scope.health != before:
            warnings.append(f"the link recovered from a fault: {scope.health.last_fault}")
        return warnings

    def _use_range(self, key: str, settings: Settings) -> None:
        """Set the scope up as it was for ``key``, which a resumed run reads from the journal."""
        ranges, bench = self.folder.journal.ranges, self._rig.bench
        if self._range is None and _USUAL not in ranges:
            bench.scope.configure(self.recipe.scope.settings)
            self._fit(_USUAL, self._usual_settings() if self.recipe.scope.auto_range else None)
        elif self._range is None:
            # The recipe's own values go first, as they hold what the scope cannot read back.
            bench.scope.configure(self.recipe.scope.settings)
            bench.configure(**ranges[_USUAL])
            self._range = _USUAL
        if key not in ranges:
            self._fit(key, settings)
        elif key != self._range:
            bench.configure(**ranges[key])
            self._range = key

    def _fit(self, key: str, settings: Settings | None) -> None:
        bench = self._rig.bench
        if settings is not None:
            self._rig.prepare(settings, lit=True)
            bench.auto_range(trigger_timeout_s=self.recipe.instrument.trigger_timeout_s)
        self.folder.journal.ranges[key] = asdict(bench.scope.settings)
        self._range = key

    def _usual_settings(self) -> Settings:
        """Those of the first lit step, or else of the first capture with light."""
        steps = [step for step in self.recipe.steps if isinstance(step, Capturing)]
        step = min(steps, key=lambda step: (step.action != "lit", step.action == "dark"))
        return self.recipe.settings_of(step) | step.first_point()

    def facts_at(self, settings: Settings) -> dict[str, Any]:
        """The receiver's facts, less those that hold only at the controls' usual values."""
        facts = self.recipe.receiver.model_dump()
        moved = {name for name in settings if settings[name] != self.recipe.controls[name].value}
        if "bias" in moved:
            facts |= {"gain": None, "excess_noise": None}
        if "attenuation" in moved:
            facts["pulse_energy_j"] = None
        return facts

    def calibrate(
        self, name: str, lit: StoredShots, dark: StoredShots | None, **facts: Any
    ) -> Calibration:
        if not self.folder.is_finished(name):
            with progress(f"  {name}, %", 100) as show:
                found = calibrate(lit, dark, **facts, progress=lambda done: show(round(100 * done)))
            read = [text for each in (lit, dark) if each is not None for text in each.warnings]
            found = replace(found, warnings=(*[SIMULATED] * self.simulated, *read, *found.warnings))
            save_calibration(found, self.folder.claim(name), force=True)
            self.folder.finish(name, [])
        return load_calibration(self.folder.path / name)
