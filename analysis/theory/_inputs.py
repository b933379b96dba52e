"""Checks on the numbers and waveforms that the paper's formulas take."""

import numpy as np
from numpy.typing import ArrayLike

from apdbench.analysis._core import Floats, InputError

# Within this range, the products that the formulas form do not overflow.
_SMALLEST, _LARGEST = 1e-60, 1e60


def check_positive(name: str, value: float, *, or_zero: bool = False) -> None:
    if not (_SMALLEST <= value <= _LARGEST or (or_zero and value == 0)):
        span = (
            f"{'zero or ' if or_zero else ''}a positive number from {_SMALLEST:g} to {_LARGEST:g}"
        )
        raise InputError(f"{name} is {value:g}: give {span}", code="out-of-range")


def numbers(name: str, values: ArrayLike, *, signed: bool) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read {name} as numbers: give an array of real ones") from error
    if not (np.abs(array) <= _LARGEST).all():
        raise InputError(f"{name} is not finite, or above {_LARGEST:g}: check its values")
    if not signed and (array < 0).any():
        raise InputError(f"{name} goes down to {array.min():g}: it cannot be negative")
    return array


def waveform(name: str, values: ArrayLike, *, signed: bool) -> Floats:
    array = numbers(name, values, signed=signed)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} has the shape {array.shape}: give one row of samples")
    if np.abs(array).max() < _SMALLEST:
        raise InputError(f"{name} is zero throughout: give a waveform that is not")
    return array


def checked_weights(weights: ArrayLike, like: Floats | None = None) -> Floats:
    array = waveform("the correlator", weights, signed=True)
    if like is not None and len(array) != len(like):
        raise InputError(
            f"the correlator has {len(array)} samples and the rate {len(like)}: "
            "sample both at the same times"
        )
    return array


def checked_rate(rate_hz: ArrayLike, dark_rate_hz: float = 0.0) -> Floats:
    rate = waveform("the rate", rate_hz, signed=False)
    if rate.min() < dark_rate_hz * (1 - 1e-12):
        raise InputError(
            f"the rate goes down to {rate.min():g}, under the dark rate of {dark_rate_hz:g}: "
            "include the dark rate in it"
        )
    if rate.max() <= dark_rate_hz:
        raise InputError("the rate is the dark rate throughout: add the pulse to it")
    return np.maximum(rate, dark_rate_hz)
