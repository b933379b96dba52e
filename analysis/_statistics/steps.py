"""Where the results last jumped: a mean across a step describes neither side of it."""

import numpy as np

from apdbench.analysis._core import Floats, ShotResults

# Medians of so many values scatter a third as much as one value, and ignore a few outliers.
_BLOCK = 15
# In single shots' deviations: over six times the scatter of two blocks' difference.
_LEAST_STEP = 3.0
# A target that keeps moving has no steps. One counts if it is this many times the usual move.
_OVER_USUAL_MOVE = 8.0
# Of the share of a block that is detected. Chance gives this once in a million blocks.
_LEAST_DETECTION_STEP = 0.8
# Nine in ten differences of normal values are under this many deviations.
_NINTH_DECILE = 2.326


def latest_step(results: ShotResults) -> int:
    """The first shot after the last step in delay, level or detection; 0 if there is none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.log(results.level)
    detected = results.detected.astype(np.float64)
    found = _last_jump(detected, _blocks(detected).mean(axis=1), _LEAST_DETECTION_STEP)
    for series in (results.delay_s, levels):
        rows = np.flatnonzero(np.isfinite(series))
        if len(rows) >= 3 * _BLOCK:
            values = series[rows]
            # Not the median: shots that hop between two echoes must count as one broad scatter.
            sigma = np.quantile(np.abs(np.diff(values)), 0.9) / _NINTH_DECILE
            medians = np.median(_blocks(values), axis=1)
            if after := _last_jump(values, medians, _LEAST_STEP * sigma):
                found = max(found, int(rows[after - 1]) + 1)
    return found


def _blocks(values: Floats) -> Floats:
    """The last one ends with the latest value."""
    return values[len(values) % _BLOCK :].reshape(-1, _BLOCK)


def _last_jump(values: Floats, centres: Floats, least: float) -> int:
    # The block between two that are compared may hold the step itself.
    jumps = np.abs(centres[2:] - centres[:-2])
    if not jumps.size:
        return 0
    # A step is in two of the jumps, and they say nothing of the usual move.
    others = np.sort(jumps)[:-2]
    usual = float(np.median(others)) if others.size else 0.0
    large = np.flatnonzero(jumps > max(least, _OVER_USUAL_MOVE * usual))
    if not large.size:
        return 0
    before, after = centres[large[-1]], centres[large[-1] + 2]
    start = len(values) % _BLOCK + int(large[-1]) * _BLOCK
    near = values[start : start + 3 * _BLOCK]
    # The cut that leaves the fewest values on the wrong side, and the latest of several such.
    votes = np.cumsum(np.where(np.abs(near - before) < np.abs(near - after), 1, -1))
    return start + len(near) - int(votes[::-1].argmax())
