"""Compiled steps of one shot: remove its baseline, and find the correlator's peak in the gate."""

import numpy as np

from apdbench.analysis._kernel import numpy_form
from apdbench.analysis._kernel.baseline import fill_margins
from apdbench.analysis._kernel.compile import inlined, uncompiled_as
from apdbench.analysis._kernel.lanes import LANES, Codes, code_at, greater, lesser, simd
from apdbench.analysis._kernel.screen import tighten_limits
from apdbench.analysis._kernel.tables import (
    BLOCK,
    RIVAL_HEIGHT,
    Gates,
    RecordTable,
    Scratch,
    Search,
    Singles,
)

_NOWHERE, _LOWEST = np.float32(-np.inf), float(np.finfo(np.float32).min)
# float32 sums stay precise over this many blocks, and to this factor.
_SUMMED_BLOCKS, _ROUNDING = 16, 1.001


@uncompiled_as(numpy_form.load_row)
@inlined
def load_row(
    codes: Codes,
    shot: int,
    length: int,
    record: RecordTable,
    row: Singles,
    extremes: Singles,
) -> tuple[float, bool]:
    """Put the shot's heights in ``row``, with their mean on both sides, and return the mean.

    Heights count from the first code, which keeps float32 precise on top of a large offset. The
    mean is not finite if a sample is not. ``extremes`` (2, blocks) gets each block's lowest and
    highest code. Also returns whether the shot is clipped.
    """
    lead, pickup, begin = record.lead, record.pickup, shot * codes.points
    anchor, gain, zeros = code_at(codes, begin), simd.splat(record.gain), simd.splat(0.0)
    mean, lowest, highest, sums = 0.0, np.float32(0), np.float32(0), zeros
    for block in range((codes.points - 1) // BLOCK + 1):
        at = block * BLOCK
        lows, highs = simd.splat(np.inf), simd.splat(-np.inf)
        if at + BLOCK <= length:
            for part in range(BLOCK // LANES):
                index = at + part * LANES
                values = simd.load_less(codes, begin + index, anchor)
                heights = simd.multiply_add(values, gain, simd.load(pickup, lead + index))
                simd.store(row, lead + index, heights)
                lows, highs = simd.minimum(lows, values), simd.maximum(highs, values)
                sums = simd.add(sums, heights)
        else:
            for done in range(at, length, LANES):
                # The last vector steps back so as not to read past the record.
                index = lesser(done, codes.points - LANES)
                values = simd.load_less(codes, begin + index, anchor)
                heights = simd.multiply_add(values, gain, simd.load(pickup, lead + index))
                simd.store(row, lead + index, heights)
                values = simd.inside(index, done, length, values, zeros)
                lows, highs = simd.minimum(lows, values), simd.maximum(highs, values)
                sums = simd.add(sums, simd.inside(index, done, length, heights, zeros))
        extremes[0, block], extremes[1, block] = low, high = (
            simd.smallest(lows),
            simd.largest(highs),
        )
        lowest, highest = lesser(lowest, low), greater(highest, high)
        if block % _SUMMED_BLOCKS == _SUMMED_BLOCKS - 1:
            mean, sums = mean + simd.total(sums), zeros
    mean = (mean + simd.total(sums)) / greater(length, 1)

    fill_margins(row, lead, length, mean)
    low_end = lowest <= np.float32(record.clip_low - anchor)
    high_end = highest >= np.float32(record.clip_high - anchor)
    return mean, bool(low_end | high_end)


@inlined
def _correlate(row: Singles, start: int, search: Search, output: Singles, at: int) -> None:
    """One block of the correlation."""
    weights = search.weights
    z0 = z1 = z2 = z3 = simd.splat(0.0)
    # Two taps a vector apart share their loads, which keeps the multipliers busy.
    tap = 0
    while tap < search.taps:
        u, v = simd.splat(weights[np.uintp(tap)]), simd.splat(weights[np.uintp(tap + LANES)])
        index = start + tap
        x = simd.load(row, index + LANES)
        z0 = simd.multiply_add(v, x, simd.multiply_add(u, simd.load(row, index), z0))
        y = simd.load(row, index + 2 * LANES)
        z1 = simd.multiply_add(v, y, simd.multiply_add(u, x, z1))
        x = simd.load(row, index + 3 * LANES)
        z2 = simd.multiply_add(v, x, simd.multiply_add(u, y, z2))
        y = simd.load(row, index + 4 * LANES)
        z3 = simd.multiply_add(v, y, simd.multiply_add(u, x, z3))
        # The second half of each group of taps went with the first.
        tap += LANES + 1 if tap % LANES == LANES - 1 else 1
    simd.store(output, at, z0)
    simd.store(output, at + LANES, z1)
    simd.store(output, at + 2 * LANES, z2)
    simd.store(output, at + 3 * LANES, z3)


@inlined
def _block_peak(
    scratch: Scratch,
    mean: float,
    record: RecordTable,
    search: Search,
    gates: Gates,
    shot: int,
    correlated: int,
    block: int,
) -> np.float32:
    """Put one block's exact outputs in place, and return the largest in the gate."""
    output, at = scratch.outputs[greater(correlated, 0)], block * BLOCK
    first, stop = gates.first[shot], gates.stop[shot]
    if correlated < 0:
        _correlate(scratch.row, record.lead + at - search.origin, search, output, at)
    top = nowhere = simd.splat(_NOWHERE)
    baseline, scales_at = (
        simd.splat(mean * search.weight_sum),
        gates.scale_rows[shot] * gates.scales.shape[1],
    )
    for part in range(BLOCK // LANES):
        index = at + part * LANES
        values = simd.subtract(simd.load(output, index), baseline)
        values = simd.multiply(values, simd.load(gates.scales, scales_at + index))
        if (at < first) | (at + BLOCK > stop):
            values = simd.inside(index, first, stop, values, nowhere)
        simd.store(output, index, values)
        top = simd.maximum(top, values)
    return np.float32(simd.largest(top))


@inlined
def _limit_by_heights(
    scratch: Scratch,
    mean: float,
    record: RecordTable,
    search: Search,
    gates: Gates,
    shot: int,
    blocks: tuple[int, int],
) -> tuple[int, np.float32]:
    """Set ``peaks`` to the most that the samples near each block could give, and ``near`` to those.

    Returns the block of the gate whose own samples go furthest from the mean, and how far.
    """
    extremes, heights, width = scratch.extremes, scratch.heights, scratch.extremes.shape[1]
    middle, gain = simd.splat(mean / record.gain), simd.splat(abs(record.gain))
    back, ahead = -(-search.origin // BLOCK), (search.taps - search.origin + BLOCK - 2) // BLOCK
    for group in range(0, width, LANES):
        low, high = simd.load(extremes, group), simd.load(extremes, width + group)
        codes = simd.maximum(simd.subtract(middle, low), simd.subtract(high, middle))
        simd.store(
            heights, back + group, simd.multiply_add(codes, gain, simd.splat(record.pickup_peak))
        )
    nowhere, likeliest, tallest = simd.splat(_NOWHERE), blocks[0], _NOWHERE
    scales_at = gates.scale_rows[shot] * gates.scale_peaks.shape[1]
    for group in range(blocks[0], blocks[1], LANES):
        own = simd.load(heights, back + group)
        before, after = simd.splat(0.0), own
        for shift in range(back):
            before = simd.maximum(before, simd.load(heights, group + shift))
        for shift in range(back + 1, back + ahead + 1):
            after = simd.maximum(after, simd.load(heights, group + shift))
        near = simd.maximum(before, after)
        limits = simd.multiply(near, simd.splat(search.early_size * _ROUNDING))
        limits = simd.multiply_add(after, simd.splat(search.late_size * _ROUNDING), limits)
        limits = simd.multiply(limits, simd.load(gates.scale_peaks, scales_at + group))
        simd.store(scratch.peaks, group, simd.inside(group, blocks[0], blocks[1], limits, nowhere))
        simd.store(scratch.near, group, simd.inside(group, blocks[0], blocks[1], near, nowhere))
        simd.store(scratch.exact, group, nowhere)
        gated = simd.inside(group, blocks[0], blocks[1], own, nowhere)
        top = simd.largest(gated)
        if top > tallest:
            lane = simd.lowest_bit(simd.not_below(gated, simd.splat(top)))
            likeliest, tallest = group + lane, top
    return likeliest, tallest


@uncompiled_as(numpy_form.find_peak)
@inlined
def find_peak(
    scratch: Scratch,
    mean: float,
    record: RecordTable,
    search: Search,
    gates: Gates,
    shot: int,
    threshold: float,
    correlated: int,
) -> tuple[float, int, bool]:
    """The correlator's largest output in the gate, its position, and whether it has a rival.

    A rival would be detected, and has half the peak's height, once the output of the peak's own
    pulse is taken away. Unless ``correlated`` is -1, that row of the outputs has the sums already.

    The likeliest block goes first. Any other is skipped if an upper limit shows that it holds
    neither the peak nor a rival, so the result is that of the whole correlation.
    """
    peaks, output = scratch.peaks, scratch.outputs[greater(correlated, 0)]
    first, stop = gates.first[shot], gates.stop[shot]
    blocks = first // BLOCK, (stop - 1) // BLOCK + 1
    likeliest, tallest = _limit_by_heights(scratch, mean, record, search, gates, shot, blocks)
    best, best_block, matters = _NOWHERE, -1, -np.inf
    # A tall pulse rules most blocks out by their heights alone, so the screen waits for it.
    screened = correlated >= 0 or record.screen.reach == 0
    tall = screened or tallest > record.screen.reach * record.screen.step
    group, waiting = blocks[0] - LANES, 0
    block = likeliest if tall else -1
    while True:
        if block >= 0 and not peaks[np.uintp(block)] < matters:
            peak = _block_peak(scratch, mean, record, search, gates, shot, correlated, block)
            if (peak > best) | ((peak == best) & (block < best_block)) | (best_block < 0):
                best, best_block = peak, block
                matters = lesser(best, greater(threshold, RIVAL_HEIGHT * best))
            peaks[np.uintp(block)], scratch.exact[np.uintp(block)] = _NOWHERE, peak
        if not screened:
            block, screened = (
                tighten_limits(scratch, mean, record, search, gates, shot, blocks, matters),
                True,
            )
            continue
        while not waiting and group + LANES < blocks[1]:
            group += LANES
            waiting = simd.not_below(simd.load(peaks, group), simd.splat(greater(matters, _LOWEST)))
        if not waiting:
            break
        block, waiting = group + simd.lowest_bit(waiting), waiting & (waiting - 1)

    at, equal = best_block * BLOCK, 0
    for part in range(0, BLOCK, LANES):
        equal |= simd.not_below(simd.load(output, at + part), simd.splat(best)) << part
    position = lesser(greater(at + simd.lowest_bit(equal), first), stop - 1)
    others, own = simd.splat(_NOWHERE), search.own_output
    for group in range(blocks[0], blocks[1] if best > threshold else 0, LANES):
        waiting = simd.not_below(simd.load(scratch.exact, group), simd.splat(matters))
        while waiting:
            at, waiting = (group + simd.lowest_bit(waiting)) * BLOCK, waiting & (waiting - 1)
            lag = lesser(greater(at - position + search.own_peak, 0), len(own) - BLOCK)
            for part in range(0, BLOCK, LANES):
                left, shares = simd.load(output, at + part), simd.load(own, lag + part)
                others = simd.maximum(others, simd.multiply_add(simd.splat(-best), shares, left))
    return np.float64(best), position, simd.largest(others) > matters
