"""A first pass over quiet samples in 8-bit integers, which is four times as quick as the exact sum.

It gives an upper limit to the correlator's output in each block. Only blocks whose limit reaches
the peak so far need the exact sum, so no result depends on this pass.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Floats
from apdbench.analysis._kernel.compile import inlined
from apdbench.analysis._kernel.lanes import LANES, greater, simd
from apdbench.analysis._kernel.tables import (
    BLOCK,
    Gates,
    RecordTable,
    Scratch,
    Screen,
    Search,
    Singles,
)

# A sample becomes a byte within this of _ZERO, so that two products fit into 16 bits.
_ZERO, _FURTHEST = 64, 63
# Adding this leaves a float32's rounded value in its lowest bits.
_ROUNDER = 1.5 * 2**23
# In deviations of a sample: the noise that must fit, and the usual highest in a block.
_RANGE, _USUAL = 5.0, 3.0
# In deviations of the output. With more slack, most blocks would need the exact sum too.
_MOST_SLACK = 1.0
# A baseline this many steps from the first sample has lost them to rounding.
_FAR_OFF = 1e3


@lru_cache(maxsize=16)
def screen_table(weights_bytes: bytes, noise: float, grid: float) -> Screen:
    """For float32 weights, and heights that are multiples of ``grid`` unless that is 0.

    The sums must fit into 16 bits, so finer weights mean coarser samples. This finds the balance.
    """
    weights = np.frombuffer(weights_bytes, np.float32).astype(np.float64)
    tried = [_with_peak(weights, peak, noise, grid) for peak in 127 * 0.8 ** np.arange(12)]
    slack, best = min(tried, key=lambda each: each[0])
    return best if slack < _MOST_SLACK else best._replace(reach=0.0)


def _with_peak(weights: Floats, peak: float, noise: float, grid: float) -> tuple[float, Screen]:
    unit = max(float(np.abs(weights).max()), 1e-300) / peak
    whole = np.rint(weights / unit)
    size = max(float(np.abs(whole).sum()), 1.0)
    reach = max(min(32767 // size, _FURTHEST) - 1, 1e-3)
    step = max(_RANGE * noise / reach, grid, 1e-30)
    pairs = np.zeros((2, len(whole) // 2 * 2 + 2), np.int8)
    pairs[0, : len(whole)] = pairs[1, 1 : len(whole) + 1] = whole
    table = Screen(
        pairs=np.repeat(pairs.view(np.int16).T, 2, axis=1).copy().view(np.int32),
        step=step,
        unit=unit,
        total=int(whole.sum()),
        size=size,
        exact=step == grid,
        weight_error=float(np.abs(weights - unit * whole).sum() + 1e-4 * np.abs(weights).sum()),
        reach=float(reach),
    )
    return table.weight_error * _USUAL * noise + (step != grid) * size * unit * step / 2, table


@inlined
def tighten_limits(
    scratch: Scratch,
    mean: float,
    record: RecordTable,
    search: Search,
    gates: Gates,
    shot: int,
    blocks: tuple[int, int],
    matters: float,
) -> int:
    """Tighten the limits in ``peaks`` that reach ``matters``. Returns the highest one, or -1."""
    table, peaks, rounded, sums = record.screen, scratch.peaks, scratch.rounded, scratch.sums
    shift, span = record.lead - search.origin, BLOCK + len(search.weights)
    scales_at = gates.scale_rows[shot] * gates.pair_scales.shape[1]
    likeliest, highest = -1, -np.inf
    for group in range(blocks[0], blocks[1], LANES):
        limits, least = simd.load(peaks, group), simd.splat(greater(matters, 0.0))
        wanted = simd.not_below(limits, least)
        if not wanted:
            continue
        height = simd.largest(simd.load(scratch.near, group))
        step = greater(table.step, height / table.reach)
        middle = np.rint(mean / step)
        if not abs(middle) < _FAR_OFF:
            continue
        # Each stage is a loop of its own, so that no block waits for the one before.
        waiting, converted = wanted, 0
        while waiting:
            start, waiting = (
                shift + (group + simd.lowest_bit(waiting)) * BLOCK,
                waiting & (waiting - 1),
            )
            _to_bytes(scratch.row, rounded, greater(start, converted), start + span, step, middle)
            converted = start + span
        waiting = wanted
        while waiting:
            lane, waiting = simd.lowest_bit(waiting), waiting & (waiting - 1)
            start = shift + (group + lane) * BLOCK
            even = odd = simd.shorts(-_ZERO * table.total)
            for pair in range(len(table.pairs)):
                even = simd.add_pairs(even, rounded, start + 2 * pair, table.pairs[pair, 0])
                odd = simd.add_pairs(odd, rounded, start + 2 * pair, table.pairs[pair, 1])
            simd.store(sums, lane * LANES, simd.higher_shorts(even, odd))

        excess, unit = mean / step - middle, table.unit * step
        exact = table.exact and step == table.step
        slack = ((0.0 if exact else 0.5) * table.size - excess * table.total) * unit
        slack += height * table.weight_error
        # Beyond the record the row holds the mean, which lies between two steps.
        at_an_end = slack + (abs(excess) if exact else 0.0) * table.size * unit
        while wanted:
            lane, wanted = simd.lowest_bit(wanted), wanted & (wanted - 1)
            block = group + lane
            inside = 0 <= block * BLOCK - search.origin <= gates.lengths[shot] - span
            lift, at = simd.splat(slack if inside else at_an_end), scales_at + block * (BLOCK // 2)
            top, halves = simd.splat(0.0), simd.shorts_as_floats(simd.load(sums, lane * LANES))
            for half in range(2):
                most = simd.multiply_add(halves[half], simd.splat(unit), lift)
                scales = simd.load(gates.pair_scales, at + half * LANES)
                top = simd.maximum(top, simd.multiply(most, scales))
            peaks[np.uintp(block)] = limit = simd.largest(top)
            likeliest, highest = (block, limit) if limit > highest else (likeliest, highest)
    return likeliest


@inlined
def _to_bytes(
    row: Singles, rounded: NDArray[np.uint8], start: int, stop: int, step: float, middle: float
) -> None:
    factor, offset = simd.splat(1 / step), simd.splat(_ROUNDER + _ZERO - middle)
    for index in range(start, stop, 2 * LANES):
        one = simd.multiply_add(simd.load(row, index), factor, offset)
        two = simd.multiply_add(simd.load(row, index + LANES), factor, offset)
        simd.store_bytes(rounded, index, one, two)
