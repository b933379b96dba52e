"""Pulses beyond the receiver's linear range: timed by their edge, or given a wide error."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from apdbench.analysis._core import Flag, Floats, Integers, ReceiverModel, Shots, WalkTable
from apdbench.analysis._correlators import Design, signal_correlators
from apdbench.analysis._kernel.channel import Processed, record_start_s

#: A straight line between two samples misplaces an edge by a few harmonics of its phase.
HARMONICS = 3
# Samples count as above the edge's height gradually, over this share of it, and a pulse has
# ended at this share.
_SOFTNESS, _ENDED = 0.4, 0.5
_BASELINE_SAMPLES = 16
# A misshapen pulse this many times as high as the calibration's, or clipped, may be overloaded,
# if it is longer by this share. A pulse that is twice as long need not be flagged as misshapen.
_BRIGHT, _LONGER = 1.5, 0.15
# The table holds this share beyond its longest pulse, which covers that step's own scatter.
_BEYOND = 1.03
_AT_ONCE = 1 << 18
_MISSHAPEN = (Flag.DISTORTED | Flag.UNRESOLVED).value
_OF_OVERLOAD = _MISSHAPEN | (Flag.CLIPPED | Flag.AMBIGUOUS | Flag.GATE_EDGE | Flag.TRUNCATED).value


class Edges(NamedTuple):
    """Of each gate's highest pulse. Times are in samples, and NaN if the record cuts it."""

    times: Floats
    durations: Floats
    heights: Floats


def find_edges(
    shots: Shots, model: ReceiverModel, gate: tuple[Integers, Integers], height: float | None
) -> Edges:
    """Where each pulse rises through ``height`` above its baseline, or else half its own."""
    values, samples, rows = (
        model.polarity * shots.values(),
        np.arange(shots.points),
        np.arange(len(shots)),
    )
    lengths = np.full(len(shots), shots.points) if shots.lengths is None else shots.lengths
    top = np.where(
        (samples >= gate[0][:, None]) & (samples < gate[1][:, None]), values, -np.inf
    ).argmax(axis=1)
    foot = math.ceil(model.peak_index / model.oversampling)

    def last_below(levels: Floats) -> Integers:
        return np.asarray(
            np.where((values < levels[:, None]) & (samples < top[:, None]), samples, -1).max(axis=1)
        )

    # The baseline is read just ahead of the pulse, where the record's start gives a first guess.
    rough = last_below((values[rows, top] + np.median(values[:, :_BASELINE_SAMPLES], axis=1)) / 2)
    quiet = (rough[:, None] - foot - np.arange(_BASELINE_SAMPLES)).clip(0)
    values -= np.median(values[rows[:, None], quiet], axis=1, keepdims=True)
    heights = values[rows, top]
    levels = heights / 2 if height is None else np.full(len(shots), height)
    below = last_below(levels)
    ended = (values < _ENDED * levels[:, None]) & (samples > top[:, None])
    end = np.where(ended, samples, shots.points).min(axis=1)
    within = (samples >= below[:, None] - foot) & (samples < end[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = values[rows, below], values[rows, below + 1]
        times = np.where(
            (below >= 0) & (heights > levels), below + (levels - low) / (high - low), np.nan
        )
        above = np.clip((values / levels[:, None] - 1) / _SOFTNESS + 0.5, 0, 1)
    return Edges(times, np.where(end < lengths, (above * within).sum(axis=1), np.nan), heights)


def phase_terms(times: Floats) -> Floats:
    turns = 2 * np.pi * np.outer(times, np.arange(1, HARMONICS + 1))
    return np.column_stack([np.ones(len(times)), np.cos(turns), np.sin(turns)])


def retime_overloaded(shots: Shots, design: Design, found: Processed) -> None:
    """Change the delays, errors and flags in ``found``."""
    results, walk = found.results, design.calibration.walk
    model, window = design.calibration.model, signal_correlators(design).bank.window
    suspect = results.flags & _OF_OVERLOAD != 0
    if walk is not None:
        suspect |= results.level * window.peak > walk.linear_height / _BRIGHT
    rows = np.flatnonzero(suspect & results.detected) if suspect.any() else ()
    size = max(_AT_ONCE // shots.points, 1)
    for at in range(0, len(rows), size):
        part = np.asarray(rows[at : at + size])
        if walk is not None:
            part = _take_walk_out(shots, model, walk, found, part)
        part = part[results.flags[part] & _OF_OVERLOAD != 0]
        if not part.size:
            continue
        edges = find_edges(shots[part], model, (found.gate[0][part], found.gate[1][part]), None)
        flags = results.flags[part]
        bright = (edges.heights > _BRIGHT * window.peak) | (flags & Flag.CLIPPED.value != 0)
        longer = np.nan_to_num(edges.durations / window.width - 1, nan=np.inf).clip(0, 1)
        # The pulse's rise, by which the edge itself walks, and how far the fit is from the edge.
        half = model.peak_index - np.flatnonzero(model.pulse > window.peak / 2)[0]
        apart = np.nan_to_num(found.arrivals[part] - edges.times - half / model.oversampling)
        doubt = np.hypot(apart, longer * window.rise) * shots.dt_s
        overloaded = bright & (longer >= np.where(flags & _MISSHAPEN, _LONGER, 1))
        results.delay_stderr_s[part] = np.hypot(results.delay_stderr_s[part], overloaded * doubt)


def _take_walk_out(
    shots: Shots, model: ReceiverModel, walk: WalkTable, found: Processed, rows: Integers
) -> Integers:
    """Returns the rows that the table does not cover."""
    first, stop = (end[rows] for end in found.gate)
    edges = find_edges(shots[rows], model, (first, stop), walk.edge_height)
    covered = (edges.heights > walk.linear_height) & (
        edges.durations < _BEYOND * walk.durations[-1]
    )
    covered &= np.isfinite(edges.times)
    times, done = edges.times[covered], rows[covered]
    durations = edges.durations[covered].clip(walk.durations[0], walk.durations[-1])
    terms = scipy.interpolate.PchipInterpolator(walk.durations, walk.walk)(durations)
    found.arrivals[done] = arrivals = times - (terms * phase_terms(times)).sum(axis=1)
    results, starts_s = found.results, np.broadcast_to(record_start_s(shots), len(shots))
    results.delay_s[done] = starts_s[done] + arrivals * shots.dt_s
    results.delay_stderr_s[done] = np.interp(durations, walk.durations, walk.errors) * shots.dt_s
    outside = (arrivals < first[covered] - 1) | (arrivals > stop[covered])
    results.flags[done] = Flag.OVERLOADED.value + outside * Flag.GATE_EDGE.value
    return np.asarray(rows[~covered])
