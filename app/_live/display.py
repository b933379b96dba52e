"""Shots made ready to draw: single traces, their density, and one shot in detail."""

import math
from dataclasses import dataclass

import numpy as np

from apdbench.analysis._core import Floats, Returns, ShotResults, Shots
from apdbench.analysis._correlators import Design
from apdbench.analysis._kernel import correlator_output, first_sample_delays_s

Span = tuple[float, float]
_COLUMNS, _ROWS = 300, 150
_DENSITY_SAMPLES_FROM_BATCH = 30_000
#: Earlier shots fade by a factor of e in this many later ones.
_PERSISTENCE_SHOTS = 1500


@dataclass(frozen=True, eq=False)
class Trace:
    """One shot for display. With a design, its times are delays and ``output`` is set.

    A batch's traces fall due one after another, by `time.monotonic`, so the display moves evenly.
    """

    times_s: Floats
    values: Floats
    unit: str
    due_s: float = 0.0
    from_reference: bool = False
    output: Floats | None = None
    delay_s: float = math.nan
    statistic: float = math.nan


def trace_of(
    one: Shots, design: Design | None, found: ShotResults | None = None, due_s: float = 0.0
) -> Trace:
    length = one.points if one.lengths is None else int(one.lengths[0])
    values = one.values()[0, :length]
    if design is None:
        return Trace(_starts_s(one, None) + one.dt_s * np.arange(length), values, one.unit, due_s)
    times_s, output = correlator_output(one, design)
    marks = (float(found.delay_s[0]), float(found.statistic[0])) if found else ()
    return Trace(times_s, values, one.unit, due_s, one.reference is not None, output, *marks)


@dataclass(frozen=True, eq=False, kw_only=True)
class ShotDetail:
    """One shot, or the mean of those in one sum.

    Attributes:
        returns: Each return's results, in order of time.
        pulses: The calibration's pulse at each return's delay and level, on the baseline.
        fit: All of them together.
    """

    number: int
    trace: Trace
    reference: Trace | None
    stamp_s: float | None
    results: ShotResults | None = None
    returns: ShotResults | None = None
    pulses: tuple[Floats, ...] = ()
    fit: Floats | None = None


def detail_of(
    number: int, shots: Shots, design: Design | None, results: ShotResults | None
) -> ShotDetail:
    trace = trace_of(shots[:1], design, results)
    if len(shots) > 1:
        mean = np.nanmean(_resampled(shots, _starts_s(shots, design), trace.times_s), axis=0)
        trace = Trace(trace.times_s, mean, trace.unit, from_reference=trace.from_reference)
    reference = None if shots.reference is None else trace_of(shots.reference[:1], None)
    stamp_s = None if shots.timestamps_s is None else float(shots.timestamps_s[0])
    if design is None or results is None or not np.isfinite(trace.values).any():
        return ShotDetail(number=number, trace=trace, reference=reference, stamp_s=stamp_s)
    returns = results.rows()[2] if isinstance(results, Returns) else results
    returns, model = returns[np.isfinite(returns.delay_s)], design.calibration.model
    from_peak_s = model.fine_dt_s * (np.arange(len(model.pulse)) - model.peak_index)
    pulses = [
        model.polarity * level * np.interp(trace.times_s - delay_s, from_peak_s, model.pulse, 0, 0)
        for delay_s, level in zip(returns.delay_s, returns.level, strict=True)
    ]
    base = model.polarity * model.pickup_on(shots.t0_s, shots.points)[: len(trace.values)]
    base = base + np.nanmedian(trace.values - base - sum(pulses))
    return ShotDetail(
        number=number,
        trace=trace,
        reference=reference,
        stamp_s=stamp_s,
        results=results,
        returns=returns,
        pulses=tuple(base + pulse for pulse in pulses),
        fit=base + sum(pulses),
    )


@dataclass(frozen=True, eq=False)
class Density:
    """How often the latest shots passed through each cell of a view: (columns, rows) counts."""

    view: tuple[Span, Span]
    counts: Floats


def with_shots(
    earlier: Density | None, view: tuple[Span, Span], shots: Shots, design: Design | None
) -> Density:
    (start_s, stop_s), (low, high) = view
    # A long record is taken at every sample, so that no narrow pulse falls between columns.
    in_view = min((stop_s - start_s) / shots.dt_s, shots.points)
    steps = _COLUMNS * max(math.ceil(in_view / _COLUMNS), 1)
    shots = shots[-max(_DENSITY_SAMPLES_FROM_BATCH // steps, 1) :]
    times_s = start_s + (stop_s - start_s) * (np.arange(steps) + 0.5) / steps
    rows = (_resampled(shots, _starts_s(shots, design), times_s) - low) * (_ROWS / (high - low))
    cells = np.arange(steps) * _COLUMNS // steps * _ROWS + rows
    inside = cells[(rows >= 0) & (rows < _ROWS)].astype(np.intp)
    counts = np.bincount(inside, minlength=_COLUMNS * _ROWS)[: _COLUMNS * _ROWS].astype(np.float64)
    counts = counts.reshape(_COLUMNS, _ROWS) * (_COLUMNS / steps)
    if earlier is not None and earlier.view == view:
        counts += earlier.counts * math.exp(-len(shots) / _PERSISTENCE_SHOTS)
    return Density(view, counts)


def _starts_s(shots: Shots, design: Design | None) -> Floats:
    if design is not None:
        return first_sample_delays_s(shots, design)
    offsets_s = np.zeros(len(shots)) if shots.start_offsets_s is None else shots.start_offsets_s
    return shots.t0_s + offsets_s


def _resampled(shots: Shots, starts_s: Floats, times_s: Floats) -> Floats:
    """Each shot's value at these times, or NaN beyond its ends."""
    places = np.nan_to_num((times_s - starts_s[:, None]) / shots.dt_s, nan=-1.0)
    last = (shots.points if shots.lengths is None else shots.lengths[:, None]) - 1
    left = places.clip(0, shots.points - 1).astype(np.intp)
    before, after = (
        np.take_along_axis(shots.codes, index, 1).astype(np.float64)
        for index in (left, np.minimum(left + 1, shots.points - 1))
    )
    values = (before + (places - left) * (after - before)) * shots.scale + shots.offset
    return np.where((places > -0.5) & (places < last + 0.5), values, np.nan)
