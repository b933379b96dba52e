"""Compiled steps of one shot: remove its baseline, and find the correlator's peak in the gate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._process import _lanes as simd
from apdbench.analysis._process._compile import compiled
from apdbench.analysis._process._lanes import LANES, greater, lesser
from apdbench.analysis._process._tables import (
    BLOCK,
    RIVAL_HEIGHT,
    Record,
    Search,
    Singles,
)

_NOWHERE = np.float32(-np.inf)


@compiled
def load_row(
    codes: NDArray[Any], shot: int, length: int, record: Record, row: Singles, heights: Singles
) -> tuple[float, bool]:
    """Fill ``row`` with the shot less pickup and mean, and ``heights`` with each block's extreme.

    Returns the height of the code 0, which is not finite if a sample is not, and whether the shot
    is clipped.
    """
    lead, pickup, begin = record.lead, record.pickup, shot * codes.shape[1]
    # Counting from the first sample keeps float32 precise on top of a large offset.
    anchor = codes[shot, 0]
    gain, zeros = simd.splat(record.gain), simd.splat(0.0)
    lows = highs = sums = zeros
    mean, index, done = 0.0, 0, 0
    while done < length:
        # The last vector steps back so as not to read past the record, which is no shorter.
        index = lesser(done, codes.shape[1] - LANES)
        values = simd.load_less(codes, begin + index, anchor)
        heights_here = simd.subtract(simd.multiply(values, gain), simd.load(pickup, lead + index))
        simd.store(row, lead + index, heights_here)
        if done + LANES > length:
            values = simd.inside(index, done, length, values, zeros)
            heights_here = simd.inside(index, done, length, heights_here, zeros)
        lows, highs = simd.minimum(lows, values), simd.maximum(highs, values)
        sums = simd.add(sums, heights_here)
        done += LANES
        if done & 1023 == 0:
            mean, sums = mean + simd.total(sums), zeros
    mean = (mean + simd.total(sums)) / greater(length, 1)

    means = simd.splat(mean)
    for block in range(len(heights)):
        extreme = zeros
        for part in range(BLOCK // LANES):
            index = block * BLOCK + part * LANES
            values = simd.subtract(simd.load(row, lead + index), means)
            if (block + 1) * BLOCK > length:
                values = simd.inside(index, 0, length, values, zeros)
            simd.store(row, lead + index, values)
            extreme = simd.maximum(extreme, simd.maximum(values, simd.subtract(zeros, values)))
        heights[block] = simd.largest(extreme)
    base = np.float64(anchor)
    low = simd.smallest(lows) <= np.float32(record.clip_low - base)
    high = simd.largest(highs) >= np.float32(record.clip_high - base)
    return -base * record.gain - mean, low | high


@compiled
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
        tap += 1
        tap += tap & LANES
    simd.store(output, at, z0)
    simd.store(output, at + LANES, z1)
    simd.store(output, at + 2 * LANES, z2)
    simd.store(output, at + 3 * LANES, z3)


@compiled
def find_peak(
    row: Singles,
    heights: Singles,
    lead: int,
    search: Search,
    scales: Singles,
    scales_at: int,
    first: int,
    stop: int,
    correlated: bool,
    output: Singles,
    peaks: Singles,
) -> tuple[float, int, bool]:
    """The correlator's largest output in [first, stop), its position, and whether it has a rival.

    A rival would be detected, and has half the peak's height, once the output of the peak's own
    pulse is taken away. With ``correlated``, ``output`` already holds the unscaled correlation.

    The block with the highest samples goes first. Any other is skipped if its samples are too small
    to give either the peak or a rival, so the result is that of the whole correlation.
    """
    first_block, stop_block = first // BLOCK, (stop - 1) // BLOCK + 1
    likeliest = first_block
    for block in range(first_block, stop_block):
        likeliest = block if heights[np.uintp(block)] > heights[np.uintp(likeliest)] else likeliest

    nowhere = simd.splat(_NOWHERE)
    best, best_block, matters = _NOWHERE, likeliest, -np.inf
    for turn in range(first_block, stop_block):
        block = likeliest if turn == first_block else turn - (turn <= likeliest)
        at, top = block * BLOCK, nowhere
        if not correlated:
            height, near = np.float32(0), greater(at - search.origin, 0) // BLOCK
            while near * BLOCK < at + BLOCK - search.origin + search.taps and near < len(heights):
                height, near = greater(height, heights[np.uintp(near)]), near + 1
            for part in range(BLOCK // LANES):
                top = simd.maximum(top, simd.load(scales, scales_at + at + part * LANES))
            if height * simd.largest(top) * search.weight_sum * 1.001 < matters:
                peaks[block] = _NOWHERE
                continue
            _correlate(row, lead + at - search.origin, search, output, at)
        top = nowhere
        for part in range(BLOCK // LANES):
            index = at + part * LANES
            values = simd.multiply(simd.load(output, index), simd.load(scales, scales_at + index))
            if (at < first) | (at + BLOCK > stop):
                values = simd.inside(index, first, stop, values, nowhere)
            simd.store(output, index, values)
            top = simd.maximum(top, values)
        peaks[block] = peak = simd.largest(top)
        if (peak > best) | ((peak == best) & (block < best_block)):
            best, best_block = peak, block
            matters = lesser(best, greater(search.threshold, RIVAL_HEIGHT * best))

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
