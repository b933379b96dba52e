"""A shot's baseline is its mean, less the stretches outside the gate that hold an echo."""

import math

import numpy as np

from apdbench.analysis._kernel import numpy_form
from apdbench.analysis._kernel.compile import compiled, inlined, uncompiled_as
from apdbench.analysis._kernel.lanes import LANES, greater, lesser, simd, to_int
from apdbench.analysis._kernel.tables import RecordTable, Singles

#: Outside the gate a record is cut into at most this many cells. An echo too small to stand out
#: of one lifts the mean by too little to matter.
CELLS = 32
#: In deviations of a cell's mean. Noise alone seldom gets this far from the cells' median.
ECHO = 5.0
#: A gate that holds the highest sample, at this many times that limit, needs no closer look.
BRIGHT = 6.0


@uncompiled_as(numpy_form.fill_margins)
@inlined
def fill_margins(row: Singles, lead: int, length: int, baseline: float) -> None:
    filling = simd.splat(baseline)
    for index in range(0, lead, LANES):
        simd.store(row, index, filling)
    for index in range(lead + length, len(row) - LANES, LANES):
        simd.store(row, index, filling)


@uncompiled_as(numpy_form.highest)
@inlined
def _highest(row: Singles, lead: int, begin: int, end: int) -> float:
    top = nowhere = simd.splat(-math.inf)
    for index in range(begin, end - LANES, LANES):
        top = simd.maximum(top, simd.load(row, lead + index))
    last = simd.inside(end - LANES, begin, end, simd.load(row, lead + end - LANES), nowhere)
    return float(simd.largest(simd.maximum(top, last)))


@uncompiled_as(numpy_form.summed)
@inlined
def _summed(row: Singles, lead: int, begin: int, end: int) -> float:
    sums = zeros = simd.splat(0.0)
    for index in range(begin, end, LANES):
        sums = simd.add(sums, simd.inside(index, begin, end, simd.load(row, lead + index), zeros))
    return np.float64(simd.total(sums))


@compiled
def without_echoes(
    row: Singles,
    cells: Singles,
    record: RecordTable,
    length: int,
    first: int,
    stop: int,
    mean: float,
) -> tuple[float, int]:
    """The baseline, and how many samples it rests on. ``cells`` (2, CELLS + 1) is scratch."""
    size = (length // (CELLS * LANES) + 1) * LANES
    before, after = first // size, (length - stop) // size
    if stop <= first or before + after == 0:
        return mean, length
    limit = ECHO * math.sqrt(record.density / size)
    top = _highest(row, record.lead, first, stop)
    if top - mean > BRIGHT * limit and top >= _highest(row, record.lead, to_int(0), length):
        return mean, length
    # Cells count outwards from the gate, and those at the record's ends take what is left over.
    means, sizes = cells[0], cells[1]
    outside, count, lowest, highest = 0.0, 0, math.inf, -math.inf
    for cell in range(before + after):
        begin = first - (before - cell) * size if cell < before else stop + (cell - before) * size
        end = length if cell >= before and cell == before + after - 1 else begin + size
        begin = 0 if cell == 0 and before else begin
        total = _summed(row, record.lead, begin, end)
        means[cell], sizes[cell] = total / (end - begin), end - begin
        outside, count = outside + total, count + end - begin
        lowest, highest = lesser(lowest, means[cell]), greater(highest, means[cell])
    inside = mean * length - outside
    means[before + after] = gate = inside / (length - count)
    # A larger pulse in the gate cannot be hidden.
    larger = (gate - outside / count) * (length - count) > (highest - lowest) * size
    if larger or greater(highest, gate) - lesser(lowest, gate) < limit:
        return mean, length
    median = means[0]
    for cell in range(before + after + 1):
        lower = 0
        for other in range(before + after + 1):
            lower += means[other] < means[cell]
        if lower == (before + after) // 2:
            median = means[cell]
            break
    kept, tail = length - count, 0.0
    for cell in range(before + after):
        # An echo's foot reaches into the cell before it, on the same side of the gate. Its tail
        # lasts until a cell crosses the median, and leaving that one out too keeps the rest fair.
        ahead = cell + 1 if cell + 1 != before and cell + 1 != before + after else cell
        away, tail = means[cell] - median, 0.0 if cell == before else tail
        if not tail and greater(abs(away), abs(means[ahead] - median)) < limit:
            inside, kept = inside + means[cell] * sizes[cell], kept + to_int(sizes[cell])
        tail = away if abs(away) >= limit or away * tail > 0 else 0.0
    if kept == length:
        return mean, length
    fill_margins(row, record.lead, length, inside / kept)
    return inside / kept, kept
