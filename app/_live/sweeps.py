"""The experiment's sweeps, with the window's calibration and design."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from apdbench._experiment import (
    Archive,
    Bench,
    attenuation_sweep,
    bias_sweep,
    delay_sweep,
    walk_sweep,
)
from apdbench._present import Section, walk_section
from apdbench.analysis._core import USUAL_SHOTS, Calibration, InputError
from apdbench.analysis._measurement import Plan
from apdbench.instrument._controls import CONTROL_UNITS, Control, ControlName
from apdbench.instrument._link import CancelledError

SweepKind = Literal["bias", "attenuation", "delay", "walk"]
#: For the window, which reaches instruments only through here.
UNIT_OF: Mapping[ControlName, str] = CONTROL_UNITS
_MOST_DIGITS = 6
SWEPT: Mapping[SweepKind, ControlName] = {
    "bias": "bias",
    "attenuation": "attenuation",
    "delay": "delay",
    "walk": "attenuation",
}
#: What a sweep found, and the calibration that it has added to.
Found = tuple[Section, Calibration | None]


@dataclass(frozen=True, kw_only=True)
class SweepRequest:
    """``facts`` are for a bias sweep. The others take the design in use."""

    kind: SweepKind
    values: tuple[float, ...]
    shots: int = USUAL_SHOTS
    facts: Mapping[str, Any] = field(default_factory=dict)


def run_sweep(bench: Bench, request: SweepRequest, plan: Plan | None) -> Found:
    """The control goes back to where it was, or after a fault to its safe value."""
    name = SWEPT[request.kind]
    if name not in bench.controls:
        raise InputError(f"this bench has no {name} control: add one", setting="controls")
    control, before = bench.controls[name], bench.read_controls()[name]
    if before is not None and control.refusal(before) is None:
        bench.set_controls({name: before})
    archive = Archive(bench)
    try:
        return _sweep(archive, request, plan)
    except BaseException as error:
        # Cancelling must not cut the way back short.
        bench.operator.cancel.clear()
        if bench.read_controls()[name] != before or archive.ranges:
            if not isinstance(error, CancelledError):
                bench.set_controls({name: control.safe})
            archive.end_sweep(control)
        raise


def settable(control: Control, value: float) -> float:
    """A reading, or evenly spaced values, may have more digits than the control's command sends."""
    nearby = (float(f"{value:.{digits}g}") for digits in range(_MOST_DIGITS, 1, -1))
    inside = control.min <= value <= control.max
    return next((each for each in nearby if inside and control.refusal(each) is None), value)


def _sweep(archive: Archive, request: SweepRequest, plan: Plan | None) -> Found:
    control, shots = archive.bench.controls[SWEPT[request.kind]], request.shots
    values = [settable(control, value) for value in request.values]
    if request.kind == "bias":
        return bias_sweep(archive, values, shots=shots, **request.facts)._section, None
    if plan is None:
        raise InputError("this sweep times pulses: calibrate first")
    if request.kind == "walk":
        earlier = plan.chosen.calibration
        calibration = walk_sweep(archive, earlier, values, shots=shots)
        section = walk_section(calibration)
        assert section is not None
        new = [each for each in calibration.warnings if each not in earlier.warnings]
        return replace(section, warnings=new), calibration
    if request.kind == "delay":
        return delay_sweep(archive, plan.chosen, values, shots=shots)._section, None
    at_db = plan.chosen.calibration.provenance.get("controls", {}).get("attenuation")
    if at_db is None:
        raise InputError(
            "the calibration does not say at what attenuation it was taken: set the attenuation, "
            "and calibrate again"
        )
    return attenuation_sweep(
        archive, plan.chosen, values, calibrated_db=at_db, shots=shots
    )._section, None
