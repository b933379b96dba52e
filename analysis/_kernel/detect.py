"""Compiled steps of one shot: remove its baseline, and find the correlator's peak in the gate."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._kernel import lanes as simd
from apdbench.analysis._kernel.baseline import fill_margins
from apdbench.analysis._kernel.compile import compiled, inlined
from apdbench.analysis._kernel.lanes import LANES, greater, lesser
from apdbench.analysis._kernel.tables import (
    BLOCK,
    RIVAL_HEIGHT,
    Gates,
    RecordTable,
    Search,
    Singles,
)

_NOWHERE = np.float32(-np.inf)
# float32 sums stay precise over this many blocks, and to this factor.
_SUMMED_BLOCKS, _ROUNDING = 16, 1.001


class Scratch(NamedTuple):
    """One thread's working memory. ``outputs`` has one row, or one for each shot of an FFT."""

    row: Singles
    usable: Singles
    extremes: Singles
    cells: Singles
    peaks: Singles
    outputs: Singles


@compiled
def load_row(
    codes: NDArray[Any],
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
    lead, pickup, begin = record.lead, record.pickup, shot * codes.shape[1]
    anchor, gain, zeros = codes[shot, 0], simd.splat(record.gain), simd.splat(0.0)
    mean, lowest, highest, sums = 0.0, np.float32(0), np.float32(0), zeros
    for block in range(extremes.shape[1]):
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
                index = lesser(done, codes.shape[1] - LANES)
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
    low_end = lowest <= np.float32(record.clip_low - np.float64(anchor))
    high_end = highest >= np.float32(record.clip_high - np.float64(anchor))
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


@compiled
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

    The block with the highest samples goes first. Any other is skipped if its samples are too small
    to give either the peak or a rival, so the result is that of the whole correlation.
    """
    row, _, extremes, _, peaks, outputs = scratch
    first, stop, scale_row = gates.first[shot], gates.stop[shot], gates.scale_rows[shot]
    scales, output = gates.scales, outputs[greater(correlated, 0)]
    first_block, stop_block = first // BLOCK, (stop - 1) // BLOCK + 1
    middle, scales_at = np.float32(mean / record.gain), scale_row * scales.shape[1]
    likeliest, tallest = first_block, _NOWHERE
    for block in range(extremes.shape[1]):
        height = greater(middle - extremes[0, block], extremes[1, block] - middle)
        extremes[0, block] = height
        better = (height > tallest) & (block >= first_block) & (block < stop_block)
        likeliest, tallest = (block, height) if better else (likeliest, tallest)

    nowhere, baseline = simd.splat(_NOWHERE), simd.splat(mean * search.weight_sum)
    per_code = abs(record.gain) * search.weight_size * _ROUNDING
    from_pickup = record.pickup_peak * search.weight_size * _ROUNDING
    back, ahead = (
        (search.origin + BLOCK - 1) // BLOCK,
        (search.taps - search.origin + BLOCK - 2) // BLOCK,
    )
    best, best_block, matters = _NOWHERE, likeliest, -np.inf
    for turn in range(first_block, stop_block):
        in_order = turn - 1 if turn <= likeliest else turn
        block = likeliest if turn == first_block else in_order
        at = block * BLOCK
        if correlated < 0:
            height, near = np.float32(0), greater(block - back, 0)
            while near <= lesser(block + ahead, extremes.shape[1] - 1):
                height, near = greater(height, extremes[0, np.uintp(near)]), near + 1
            scale = gates.scale_peaks[np.uintp(scale_row), np.uintp(block)]
            if (height * per_code + from_pickup) * scale < matters:
                peaks[np.uintp(block)] = _NOWHERE
                continue
            _correlate(row, record.lead + at - search.origin, search, output, at)
        top = nowhere
        for part in range(BLOCK // LANES):
            index = at + part * LANES
            values = simd.subtract(simd.load(output, index), baseline)
            values = simd.multiply(values, simd.load(scales, scales_at + index))
            if (at < first) | (at + BLOCK > stop):
                values = simd.inside(index, first, stop, values, nowhere)
            simd.store(output, index, values)
            top = simd.maximum(top, values)
        peaks[block] = peak = simd.largest(top)
        if (peak > best) | ((peak == best) & (block < best_block)):
            best, best_block = peak, block
            matters = lesser(best, greater(threshold, RIVAL_HEIGHT * best))

    position, last = greater(best_block * BLOCK, first), lesser(stop, (best_block + 1) * BLOCK) - 1
    while position < last and output[np.uintp(position)] != best:
        position += 1
    excess, own = nowhere, search.own_output
    for block in range(first_block, stop_block):
        if peaks[np.uintp(block)] > matters:
            at = block * BLOCK
            lag = lesser(greater(at - position + search.own_peak, 0), len(own) - BLOCK)
            for part in range(BLOCK // LANES):
                left = simd.load(output, at + part * LANES)
                left = simd.multiply_add(
                    simd.splat(-best), simd.load(own, lag + part * LANES), left
                )
                excess = simd.maximum(excess, left)
    return np.float64(best), position, simd.largest(excess) > matters
