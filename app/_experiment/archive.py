"""Where a sweep's captures and calibrations are kept."""

from dataclasses import asdict, dataclass, field
from typing import Any

from apdbench._experiment.bench import Bench
from apdbench._experiment.controls import ControlValues
from apdbench._experiment.procedures import calibrate_stored, take_into_memory
from apdbench._storage import StoredShots
from apdbench.analysis._core import USUAL_TIMEOUT_S, Calibration, Facts, Finding, Shots, ShotSource
from apdbench.instrument._controls import Control

USUAL_RANGE = "usual"
Captured = tuple[StoredShots | list[Shots], list[Finding]]


@dataclass
class Archive:
    """This one keeps nothing. A recipe's keeps files, and finds them again when it resumes.

    Attributes:
        at: The values of the controls that are not swept, where they are not the usual ones.
        ranges: The scope's settings after each auto-range.
    """

    bench: Bench
    at: ControlValues = field(default_factory=dict)
    ranges: dict[str, dict[str, Any]] = field(default_factory=dict)
    trigger_timeout_s: float = USUAL_TIMEOUT_S
    _range: str = USUAL_RANGE

    def capture(
        self, name: str, shots: int, at: ControlValues, own_range: str | None, *, dark: bool = False
    ) -> Captured:
        """Captures with the same ``own_range`` share an auto-range."""
        self.use_range(own_range or USUAL_RANGE, at)
        options: dict[str, Any] = {"at": at, "trigger_timeout_s": self.trigger_timeout_s}
        return take_into_memory(self.bench, shots, name, dark=dark, **options)

    def calibrate(
        self, name: str, lit: ShotSource, dark: ShotSource | None, facts: Facts
    ) -> Calibration:
        return calibrate_stored(lit, dark, facts, self.bench.operator, label=name)

    def use_range(self, key: str, at: ControlValues) -> None:
        self.ranges.setdefault(USUAL_RANGE, asdict(self.bench.scope.settings))
        if key not in self.ranges:
            found = self.bench.auto_range(trigger_timeout_s=self.trigger_timeout_s, at=at)
            self.ranges[key] = asdict(found)
        elif key != self._range:
            self.bench.configure(**self.ranges[key])
        self._range = key

    def end_sweep(self, control: Control) -> None:
        """Leave the scope as it was, and the control at its usual value or else its safe one."""
        self.use_range(USUAL_RANGE, {})
        self.bench._controls.move({control.name: control.safe, **self.bench._values}, lit=None)
