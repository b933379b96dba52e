"""Compiled steps of one shot: its arrival between the samples, its level and their errors."""

import math

import numpy as np

from apdbench.analysis._core import Flag, Floats
from apdbench.analysis._correlators import BANK_OCTAVES, CURVE_OCTAVES, CURVE_STEPS
from apdbench.analysis._kernel import numpy_form, tables
from apdbench.analysis._kernel.compile import compiled, inlined, uncompiled_as
from apdbench.analysis._kernel.lanes import LANES, greater, lesser, simd, to_int
from apdbench.analysis._kernel.tables import RecordTable, Singles, TimingTable

_TRUNCATED, _UNRESOLVED, _DISTORTED = map(int, (Flag.TRUNCATED, Flag.UNRESOLVED, Flag.DISTORTED))


@compiled
def mark_usable(
    row: Singles,
    usable: Singles,
    record: RecordTable,
    anchor: float,
    length: int,
    start: int,
    stop: int,
) -> None:
    """Set ``usable`` to 1 for samples in [start, stop) that exist and are not clipped, else 0."""
    one, other = (record.clip_low - anchor) * record.gain, (record.clip_high - anchor) * record.gain
    # A few float32 roundings, so that a sample at a limit is not taken for one just inside it.
    slack = 2e-6 * abs(other - one) if math.isfinite(other - one) else 0.0
    limits = lesser(one, other) + slack, greater(one, other) - slack
    _mark_between(row, usable, record, limits, length, start, stop)


@uncompiled_as(numpy_form.mark_between)
@inlined
def _mark_between(
    row: Singles,
    usable: Singles,
    record: RecordTable,
    limits: tuple[float, float],
    length: int,
    start: int,
    stop: int,
) -> None:
    low, high = simd.splat(limits[0]), simd.splat(limits[1])
    for index in range(start, stop, LANES):
        heights = simd.load(row, record.lead + index)
        heights = simd.subtract(heights, simd.load(record.pickup, record.lead + index))
        inside = simd.inside(index, 0, length, simd.ones_between(low, heights, high), simd.splat(0))
        simd.store(usable, record.lead + index, inside)


@inlined
def _respond(
    row: Singles, usable: Singles, mend: bool, lead: int, timing: TimingTable, which: int, step: int
) -> float:
    """The weights ``which`` (octave · kinds + kind) times the samples, at the phase ``step``."""
    weights = timing.weights
    _, phases, width = weights.shape
    phase, start = step & (phases - 1), lead + (step >> timing.phase_bits) - timing.before
    weights_at = (which * phases + phase) * width
    if mend:
        return _respond_mended(row, usable, start, timing.shapes, phase, weights, weights_at)
    return _weighted_sum(weights, weights_at, row, start, width)


@uncompiled_as(numpy_form.weighted_sum)
@inlined
def _weighted_sum(weights: Singles, at: int, row: Singles, start: int, width: int) -> float:
    sums, tap = simd.splat(0.0), 0
    while tap < width:
        weight = simd.load(weights, at + tap)
        sums, tap = simd.multiply_add(weight, simd.load(row, start + tap), sums), tap + LANES
    return np.float64(simd.total(sums))


@uncompiled_as(numpy_form.respond_mended)
@compiled
def _respond_mended(
    row: Singles,
    usable: Singles,
    start: int,
    shapes: Singles,
    phase: int,
    weights: Singles,
    weights_at: int,
) -> float:
    """Samples that are not usable are taken from the pulse and baseline that fit the rest best."""
    plain = counts = ms = mms = ys = mys = lost = lost_ms = simd.splat(0.0)
    tap, width = 0, shapes.shape[1]
    while tap < width:
        weight, m = simd.load(weights, weights_at + tap), simd.load(shapes, phase * width + tap)
        inside = simd.load(shapes, (len(shapes) - 1) * width + tap)
        keep = simd.multiply(inside, simd.load(usable, start + tap))
        y, kept_m = simd.multiply(keep, simd.load(row, start + tap)), simd.multiply(keep, m)
        gap = simd.multiply(weight, simd.subtract(inside, keep))
        counts, ms, ys = simd.add(counts, keep), simd.add(ms, kept_m), simd.add(ys, y)
        mms, mys = simd.multiply_add(kept_m, m, mms), simd.multiply_add(kept_m, y, mys)
        lost, lost_ms = simd.add(lost, gap), simd.multiply_add(gap, m, lost_ms)
        plain, tap = simd.multiply_add(weight, y, plain), tap + LANES
    count = greater(np.float64(simd.total(counts)), 1.0)
    mean_m, mean_y = simd.total(ms) / count, simd.total(ys) / count
    spread = greater(simd.total(mms) / count - mean_m * mean_m, 1e-9)
    level = (simd.total(mys) / count - mean_m * mean_y) / spread
    baseline = mean_y - level * mean_m
    filled: float = baseline * simd.total(lost) + level * simd.total(lost_ms)
    return filled + np.float64(simd.total(plain))


@inlined
def _bank(timing: TimingTable, level: float) -> int:
    """The first of the weights for pulses of this level."""
    octave = greater(np.log2(level / timing.level) + BANK_OCTAVES + 0.5, 0.0)
    first: int = timing.kinds * to_int(lesser(octave, 2.0 * BANK_OCTAVES))
    return first


@inlined
def locate(
    row: Singles,
    usable: Singles,
    mend: bool,
    lead: int,
    length: int,
    peak: int,
    timing: TimingTable,
) -> tuple[float, float, float, int]:
    """The arrival near the detection ``peak``, its standard error, the level and flags."""
    phases = timing.weights.shape[1]
    centre = nearest = peak * phases
    faintest = level = fitted = timing.level * 2.0**-CURVE_OCTAVES
    for look in range(-timing.looks, timing.looks + 1):
        step = centre + look * timing.stride
        # Beyond the record, a few samples of the pulse's foot could stand for any level.
        if 0 <= step < length * phases:
            value = _respond(row, usable, mend, lead, timing, to_int(tables.LEVEL), step)
            if value > level:
                level, nearest = value, step
    bank, begin = _bank(timing, level), nearest

    found, arrival, widened, echo = False, 0.0, 0.0, 0.0
    for kind in timing.searches:
        # The response falls through zero at the arrival. Newton steps bracket it, and secant steps
        # close in on two neighbouring phases.
        step, early, late, at_early, at_late, found = begin, 0, 0, 0.0, 1.0, False
        while abs(step - centre) <= timing.reach * phases:
            value = _respond(row, usable, mend, lead, timing, bank + kind, step)
            value -= timing.offsets[np.uintp(step & (phases - 1))] if kind == tables.METHOD else 0.0
            if value > 0:
                early, at_early = step, value
            elif value <= 0:
                late, at_late = step, value
            else:  # NaN
                break
            if (at_early > 0) & (at_late <= 0):
                share = at_early / (at_early - at_late)
                if late - early == 1:
                    arrival, found = early + share, True
                    break
                step = early + greater(to_int(lesser(share, 0.999) * (late - early)), 1)
            else:
                stride = to_int(lesser(abs(value) / level * phases + 1, timing.stride))
                step += stride if value > 0 else -stride
        if kind == tables.METHOD:
            break
        nearest = math.floor(arrival + 0.5) if found else nearest
        begin = nearest if kind == timing.searches[0] else begin
        fitted = _respond(row, usable, mend, lead, timing, bank + tables.LEVEL, nearest)
        if kind == tables.FIT:
            widened = _respond(row, usable, mend, lead, timing, bank + tables.WIDTH, nearest)
            echo = _respond(row, usable, mend, lead, timing, bank + tables.ECHO, nearest)
        elif fitted > faintest:
            level, bank = fitted, _bank(timing, fitted)
    level = fitted if fitted > faintest else level

    place = lesser(np.log2(level / faintest), 2 * CURVE_OCTAVES - 1e-9) * CURVE_STEPS
    below, phase = to_int(greater(place, 0.0)), nearest & (phases - 1)
    stderr = _between(timing.curves, below, phase, to_int(tables.STDERR), place - below)
    bias = _between(timing.curves, below, phase, to_int(tables.BIAS), place - below)
    too_wide = abs(widened) > timing.curves[below, phase, tables.WIDTH_LIMIT]
    echoed = abs(echo) > timing.curves[below, phase, tables.ECHO_LIMIT]
    flags = _DISTORTED if too_wide | echoed else 0
    start = (nearest >> timing.phase_bits) - timing.before
    if (start + timing.needed_from < 0) | (start + timing.needed_to > length):
        flags |= _TRUNCATED
    if not faintest < level < timing.level * 2.0**CURVE_OCTAVES:  # Its error is in no table.
        found, level = False, greater(fitted, 0.0)
    if not found:
        return np.float64(peak), np.float64(timing.reach), level, flags | _UNRESOLVED
    return arrival / phases - bias, stderr, level, flags


@compiled
def _between(curves: Floats, below: int, phase: int, which: int, share: float) -> float:
    lower: float = curves[below, phase, which]
    upper: float = curves[below + 1, phase, which]
    return lower + share * (upper - lower)
