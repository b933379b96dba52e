"""Whether shots were taken as the calibration's were."""

import math
from collections.abc import Mapping
from typing import Any

from apdbench.analysis._core.calibration import Calibration
from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.model import ReceiverModel
from apdbench.analysis._core.shots import Shots
from apdbench.analysis._core.units import format_quantity

# Text files round their time column, but another sample rate differs by far more.
_RATE_TOLERANCE = 1e-4


def check_compatible(calibration: Calibration, shots: Shots) -> None:
    """Refuse shots that the calibration does not describe.

    The record's length and start and the vertical range and offset may differ.
    """
    advice = "calibrate again with this set-up, or capture with the calibration's"
    settings = calibration.provenance.get("settings", {})
    _compare(shots, "the data", calibration.model, "the calibration", settings, advice)
    if shots.reference is not None and (model := calibration.reference_model) is not None:
        advice = "calibrate again with this reference"
        _compare(shots.reference, "the reference channel", model, "the calibration's", {}, advice)


def require_same_setup(shots: Shots, name: str, others: Shots, others_name: str) -> None:
    _compare(shots, name, others, others_name, others.settings, "take both with the same set-up")


def _compare(
    first: Shots,
    name: str,
    second: Shots | ReceiverModel,
    second_name: str,
    settings: Mapping[str, Any],
    advice: str,
) -> None:
    def refuse(what: str, one: object, other: object) -> InputError:
        return InputError(
            f"the {what} is {one} in {name} but {other} in {second_name}: {advice}",
            code="other-set-up",
        )

    if not math.isclose(first.dt_s, second.dt_s, rel_tol=_RATE_TOLERANCE):
        rates = (format_quantity(1 / setup.dt_s, "S/s", 6) for setup in (first, second))
        raise refuse("sample rate", *rates)
    if first.unit != second.unit:
        raise refuse("samples' unit", first.unit, second.unit)
    one, other = first.settings.get("impedance_ohm"), settings.get("impedance_ohm")
    if isinstance(one, int | float) and isinstance(other, int | float) and one != other:
        raise refuse("input impedance", format_quantity(one, "Ω"), format_quantity(other, "Ω"))
    one, other = first.settings.get("coupling"), settings.get("coupling")
    if one and other and str(one).upper() != str(other).upper():
        raise refuse("coupling", one, other)
