"""Marks that stand where a sample should be."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apdbench.analysis._core import Booleans, Shots

# SCPI writes infinity as 9.9e37 and not-a-number as 9.91e37.
OVERRANGE = 1e30
_SCPI_NAN = 9.91e37


def is_number(values: ArrayLike) -> Booleans:
    """Which values are neither missing nor marks of overrange."""
    return np.abs(values) < OVERRANGE


def is_missing(values: NDArray[Any]) -> Booleans:
    return np.asarray(np.isnan(values) | (abs(values / _SCPI_NAN - 1) < 1e-6))


def clip_overrange(values: NDArray[Any]) -> tuple[NDArray[Any], tuple[float, float] | None]:
    """Put overrange marks on limits just outside the good samples, and return those limits."""
    wide = values.astype(np.promote_types(values.dtype, np.float32))
    wide[is_missing(wide)] = np.nan
    if not (abs(wide) >= OVERRANGE).any():
        return wide, None
    good = wide[is_number(wide)]
    low, high = (float(good.min()), float(good.max())) if good.size else (0.0, 0.0)
    margin = 1e-6 * (max(abs(low), abs(high)) or 1.0)
    limits = np.array([low - margin, high + margin], wide.dtype)
    return np.clip(wide, *limits), (float(limits[0]), float(limits[1]))


def without_marks(shots: Shots) -> Shots:
    """Turn overrange marks into clipped samples. NaN stays, for the analysis to flag its shot."""
    codes = shots.codes
    if codes.dtype.kind != "f" or is_number([float(codes.min()), float(codes.max())]).all():
        return shots
    with np.errstate(invalid="ignore"):
        if shots.lengths is not None:
            codes = np.where(np.arange(shots.points) < shots.lengths[:, None], codes, codes[:, :1])
        codes, limits = clip_overrange(codes)
    if limits and shots.clip_codes:
        limits = (max(limits[0], shots.clip_codes[0]), min(limits[1], shots.clip_codes[1]))
    return replace(shots, codes=codes, clip_codes=limits or shots.clip_codes)
