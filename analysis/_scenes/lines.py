"""Narrow interferers: finding their frequencies, and taking them out of each shot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from scipy import fft, optimize, special

from apdbench.analysis._core import Floats, ReceiverModel, Shots
from apdbench.analysis._correlators import Detector, Filter, Record

#: Shots in which lines are looked for.
LINE_SHOTS = 8
_MOST_LINES, _LONGEST = 3, 8192
# A line stands this many times above the rest of the spectrum, relative to the calibration's. The
# mean of 8 shots of noise alone does so in one bin of 1e12.
_STANDS_OUT = 7.0
# A record with fewer cycles cannot tell a line from a pulse on a baseline.
_FEWEST_CYCLES = 1.5
# Samples this many deviations off the fit hold a pulse, and are left out with their neighbours.
_PULSE, _REFITS = 4.0, 2
_PADDING = 8


def find_lines(heights: Floats, model: ReceiverModel) -> tuple[float, ...]:
    """Frequencies, in cycles a sample, of lines that the calibration's noise does not have."""
    heights = heights[:, :_LONGEST]
    points = heights.shape[1]
    heights = heights - heights.mean(axis=0)
    heights -= np.median(heights, axis=1, keepdims=True)
    limit = _PULSE * _deviations(heights)
    heights = np.clip(heights, -limit, limit)
    lags = Record(model, points).autocovariance[:points]
    size = _PADDING * points
    usual = 2 * fft.rfft(lags * (1 - np.arange(len(lags)) / points), size).real - lags[0]
    lines: list[float] = []
    for _ in range(_MOST_LINES):
        power = np.square(np.abs(fft.rfft(_without(heights, lines), size))).mean(axis=0)
        excess = power / points / np.maximum(usual, 0.01 * lags[0])
        # Background light raises one part of the spectrum more than another.
        around = scipy.ndimage.median_filter(excess[::_PADDING], 31, mode="mirror").repeat(_PADDING)
        strong = np.where(excess > _STANDS_OUT * np.maximum(around[: len(excess)], 1), power, 0)
        if not strong.any() or (peak := int(strong.argmax())) < _FEWEST_CYCLES * _PADDING:
            break
        best = optimize.minimize_scalar(
            lambda cycles: np.square(_without(heights, [*lines, cycles / points])).sum(),
            bounds=(peak / _PADDING - 0.5, min(peak / _PADDING + 0.5, points / 2)),
            options={"xatol": 1e-3},
        )
        lines.append(float(best.x / points))
    return tuple(lines)


def heights_of(shots: Shots, model: ReceiverModel) -> Floats:
    return model.polarity * shots.values() - model.pickup_on(shots.t0_s, shots.points)


def remove_lines(shots: Shots, lines: tuple[float, ...], model: ReceiverModel, width: int) -> Shots:
    """Each shot less the waves that fit it best, away from its pulses, ``width`` samples wide."""
    heights, waves = (
        np.nan_to_num(heights_of(shots, model), posinf=0, neginf=0),
        _waves(shots.points, lines),
    )
    products = (waves[:, :, None] * waves[:, None, :]).reshape(shots.points, -1)
    present = np.ones(heights.shape, bool)
    if shots.lengths is not None:
        present = np.arange(shots.points) < shots.lengths[:, None]
    used, count = present, waves.shape[1]
    for refit in range(_REFITS + 1):
        # The ridge keeps a shot with no usable sample solvable.
        normal = (used @ products).reshape(-1, count, count) + 1e-6 * np.eye(count)
        sizes = np.linalg.solve(normal, ((used * heights) @ waves)[..., None])[..., 0]
        if refit < _REFITS:
            left = np.where(present, heights - sizes @ waves.T, 0.0)
            left -= np.median(left[:, ::4], axis=1, keepdims=True)
            loud = left > _PULSE * _deviations(left)
            used = present & ~scipy.ndimage.maximum_filter1d(loud, 4 * width + 1, origin=width)
    codes = shots.codes - model.polarity / shots.scale * (sizes[:, 1:] @ waves[:, 1:].T)
    if shots.clip_codes is not None:
        low, high = shots.clip_codes
        margin = 1e-4 * (high - low) if np.isfinite(high - low) else 0.0
        clipped = (shots.codes <= low) | (shots.codes >= high)
        codes = np.where(clipped, shots.codes, np.clip(codes, low + margin, high - margin))
    return replace(shots, codes=codes.astype(np.result_type(shots.codes, np.float32)))


def variance_left(
    detector: Detector, points: int, gate: tuple[int, int], lines: tuple[float, ...]
) -> float:
    """The share of the correlator's noise that outlives `remove_lines`, where most does."""
    if points > _LONGEST:
        return 1.0
    positions = np.unique(np.linspace(gate[0], max(gate[1] - 1, gate[0]), 16).astype(np.int64))
    rows = Filter(detector.weights, detector.origin).rows(positions.clip(0, points - 1), points)
    weights = np.pad(rows.weights, ((0, 0), (rows.start, points - rows.samples[-1] - 1)))
    lags = detector.record.autocovariance[:points]
    spectrum = 2 * fft.rfft(lags, 2 * points).real - lags[0]
    before, after = (
        np.square(np.abs(fft.rfft(_without(weights, each), 2 * points))) @ spectrum
        for each in ((), lines)
    )
    return float((after / before).max())


def _waves(points: int, lines: Sequence[float]) -> Floats:
    turns = 2 * np.pi * np.outer(np.arange(points), lines)
    return np.column_stack([np.ones(points), np.cos(turns), np.sin(turns)])


def _without(rows: Floats, lines: Sequence[float]) -> Floats:
    basis = np.linalg.qr(_waves(rows.shape[1], lines))[0]
    return np.asarray(rows - rows @ basis @ basis.T)


def _deviations(rows: Floats) -> Floats:
    """Of each row about 0, from its median size."""
    return np.asarray(np.median(np.abs(rows[:, ::2]), axis=1, keepdims=True) / special.ndtri(0.75))
