"""Whether shots were taken as the calibration's were."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from apdbench.analysis._core.calibration import Calibration
from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.shots import Shots
from apdbench.analysis._core.units import format_quantity

# Text files round their time column, but another sample rate differs by far more.
_RATE_TOLERANCE = 1e-4


class _Acquisition(NamedTuple):
    name: str
    dt_s: float
    unit: str
    settings: Mapping[str, Any]


def check_compatible(calibration: Calibration, shots: Shots) -> None:
    """Refuse shots that the calibration does not describe.

    The record's length and start and the vertical range and offset may differ.
    """
    model, settings = calibration.model, calibration.provenance.get("settings", {})
    _compare(
        _Acquisition("the data", shots.dt_s, shots.unit, shots.settings),
        _Acquisition("the calibration", model.dt_s, model.unit, settings),
        "calibrate again with this set-up, or capture with the calibration's",
    )
    if shots.reference is not None and calibration.reference_model is not None:
        model = calibration.reference_model
        _compare(
            _Acquisition("the reference channel", shots.reference.dt_s, shots.reference.unit, {}),
            _Acquisition("the calibration's", model.dt_s, model.unit, {}),
            "calibrate again with this reference",
        )


def require_same_setup(shots: Shots, name: str, others: Shots, others_name: str) -> None:
    _compare(
        _Acquisition(name, shots.dt_s, shots.unit, shots.settings),
        _Acquisition(others_name, others.dt_s, others.unit, others.settings),
        "take both with the same set-up",
    )


def _compare(first: _Acquisition, second: _Acquisition, advice: str) -> None:
    def refuse(what: str, one: object, other: object) -> InputError:
        return InputError(
            f"the {what} is {one} in {first.name} but {other} in {second.name}: {advice}",
            code="other-set-up",
        )

    if not math.isclose(first.dt_s, second.dt_s, rel_tol=_RATE_TOLERANCE):
        rates = (format_quantity(1 / setup.dt_s, "S/s", 6) for setup in (first, second))
        raise refuse("sample rate", *rates)
    if first.unit != second.unit:
        raise refuse("samples' unit", first.unit, second.unit)
    one, other = (setup.settings.get("impedance_ohm") for setup in (first, second))
    if isinstance(one, int | float) and isinstance(other, int | float) and one != other:
        raise refuse("input impedance", format_quantity(one, "Ω"), format_quantity(other, "Ω"))
    one, other = (setup.settings.get("coupling") for setup in (first, second))
    if one and other and str(one).upper() != str(other).upper():
        raise refuse("coupling", one, other)
