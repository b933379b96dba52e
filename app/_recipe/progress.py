"""Captures and calibrations that are made once, and read from the run's folder after that."""

from apdbench._experiment import USUAL_RANGE, Archive, Bench, ControlValues, take
from apdbench._present import SIMULATED
from apdbench._recipe.folder import RunFolder
from apdbench._recipe.schema import Recipe
from apdbench._recipe.step_schema import Capturing
from apdbench._storage import Recorder, StoredShots, load_calibration, open_shots, save_calibration
from apdbench.analysis._core import Calibration, Facts, Finding, ShotSource
from apdbench.analysis._measurement import Plan
from apdbench.instrument._controls import Control


class RunArchive(Archive):
    """A run in progress, with the latest result of each kind for the steps that follow.

    Attributes:
        prefix: Of the names of the present step's files.
    """

    lit: tuple[StoredShots, ControlValues]
    dark: StoredShots | None = None
    calibration: Calibration
    calibrated_at: ControlValues
    plan: Plan

    def __init__(self, recipe: Recipe, bench: Bench, folder: RunFolder) -> None:
        super().__init__(bench, {}, folder.journal.ranges, recipe.instrument.trigger_timeout_s)
        self.recipe, self.folder, self.prefix = recipe, folder, ""
        self._is_set_up = False

    def capture(
        self, name: str, shots: int, at: ControlValues, own_range: str | None, *, dark: bool = False
    ) -> tuple[StoredShots, list[Finding]]:
        name = self.prefix + name
        if self.folder.is_finished(name):
            self.bench.operator.tell(f"  {name} is kept from before")
        else:
            self._set_up()
            self.use_range(USUAL_RANGE if own_range is None else self.prefix + own_range, at)
            notes = [f"{key} {self.recipe.controls[key].show(at[key])}" for key in at]
            notes += ["dark" if dark else "lit", *([SIMULATED] if self.bench.simulated else [])]
            options = {"dark": dark, "at": at, "trigger_timeout_s": self.trigger_timeout_s}
            with Recorder(self.folder.claim(name), force=True, notes="; ".join(notes)) as recorder:
                warnings = take(self.bench, shots, f"  {name}", recorder.append, **options)
            self.folder.finish(name, warnings)
        return open_shots(self.folder.path / name), self.folder.warnings_of(name)

    def calibrate(
        self, name: str, lit: ShotSource, dark: ShotSource | None, facts: Facts
    ) -> Calibration:
        name = self.prefix + name
        if not self.folder.is_finished(name):
            found = super().calibrate(f"  {name}", lit, dark, facts)
            save_calibration(found, self.folder.claim(name), force=True)
            self.folder.finish(name, [])
        return load_calibration(self.folder.path / name)

    def end_sweep(self, control: Control) -> None:
        """Each later step sets what it needs."""

    def _set_up(self) -> None:
        if self._is_set_up:
            return
        # The recipe's own values go first, as they hold what the scope cannot read back.
        self.bench.scope.configure(self.recipe.scope.settings)
        self._is_set_up = True
        if USUAL_RANGE in self.ranges:
            self.bench.configure(**self.ranges[USUAL_RANGE])
        elif self.recipe.scope.auto_range:
            # At the first lit step, or else at the first capture with light.
            steps = [step for step in self.recipe.steps if isinstance(step, Capturing)]
            step = min(steps, key=lambda step: (step.action != "lit", step.action == "dark"))
            at = self.recipe.settings_of(step) | step.first_point()
            self.bench.auto_range(trigger_timeout_s=self.trigger_timeout_s, at=at)
