"""Sums of responses to charges that arrive at any time, as seen at the sample times."""

import math

import numpy as np
from scipy import fft

from apdbench.sim_backend._physics.base import Counts, Floats, Volts
from apdbench.sim_backend._physics.response import AmplifierResponse


def add_responses(
    out: Volts, response: AmplifierResponse, dt_s: float, shot: Counts, time_s: Floats, area: Floats
) -> None:
    """Add ``area * response(i * dt_s - time_s)`` to ``out[shot, i]`` for each charge."""
    seen = (time_s > -response.span_s) & (time_s < (out.shape[1] - 1) * dt_s)
    if not seen.all():
        shot, time_s, area = shot[seen], time_s[seen], area[seen]
    if not shot.size:
        return
    phases = math.ceil(dt_s / response.fine_step_s)
    step_s = dt_s / phases
    # Interpolation blurs by a variance of step²/6, so the table is sharpened by as much.
    # It starts two steps early.
    table = np.convolve(np.pad(response.sampled(step_s), 1), np.array([-1, 14, -1]) / 12)
    position = time_s / step_s - 2
    first = math.floor(position.min() / phases)
    blocks = math.floor(position.max() / phases) - first + 3
    taps = table.size // phases + 1
    if 4 * shot.size * taps < len(out) * (blocks + taps) * phases:
        _add_one_by_one(out, table, phases, shot, position, area)
        return
    position -= (first - 1) * phases + 1
    below = position.astype(np.int64)
    late = area * (position - below)
    below += shot * (blocks * phases)
    size = len(out) * blocks * phases
    grid = np.bincount(below, area - late, size) + np.bincount(below + 1, late, size)
    add_at(out, convolve_and_thin(grid.reshape(len(out), blocks, phases), table), first)


def _add_one_by_one(
    out: Volts, table: Floats, phases: int, shot: Counts, position: Floats, area: Floats
) -> None:
    sample = np.ceil(position / phases).astype(np.int64)
    nodes = np.arange(table.size)
    for _ in range(table.size // phases + 1):
        value = area * np.interp(sample * float(phases) - position, nodes, table, right=0.0)
        inside = (sample >= 0) & (sample < out.shape[1])
        np.add.at(out, (shot[inside], sample[inside]), value[inside].astype(np.float32))
        sample += 1


def convolve_and_thin(grid: np.ndarray, table: Floats) -> Volts:
    """Convolve a fine grid, shape (shots, blocks, phases), and keep each block's last step."""
    _, blocks, phases = grid.shape
    taps = np.pad(table, (0, -table.size % phases)).reshape(-1, phases)[:, ::-1]
    length = blocks + len(taps) - 1
    size = fft.next_fast_len(length, real=True)
    spectrum = fft.rfft(grid.transpose(2, 0, 1).astype(np.float32), size)
    spectrum *= fft.rfft(taps.T.astype(np.float32), size)[:, None]
    thinned: Volts = fft.irfft(spectrum.sum(axis=0), size)[:, :length]
    return thinned


def add_at(out: Volts, part: Volts, first: int) -> None:
    """Add the columns of ``part`` from column ``first`` on, leaving out what falls outside."""
    start, stop = max(first, 0), min(first + part.shape[1], out.shape[1])
    if start < stop:
        out[:, start:stop] += part[:, start - first : stop - first]
