"""The compiled loop over shots. It holds no lock and shares nothing that it writes."""

import math

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Flag, Floats
from apdbench.analysis._kernel.baseline import without_echoes
from apdbench.analysis._kernel.compile import entry_point
from apdbench.analysis._kernel.detect import find_peak, load_row
from apdbench.analysis._kernel.lanes import Codes, code_at, lesser
from apdbench.analysis._kernel.locate import locate, mark_usable
from apdbench.analysis._kernel.tables import (
    Gates,
    RecordTable,
    Scratch,
    Search,
    Singles,
    TimingTable,
)

STATISTIC, ARRIVAL, STDERR, LEVEL, BASELINE = range(5)
_CLIPPED, _GATE_EDGE, _AMBIGUOUS, _NON_FINITE = map(
    int, (Flag.CLIPPED, Flag.GATE_EDGE, Flag.AMBIGUOUS, Flag.NON_FINITE)
)
# Beyond this share of the weights' noise, the baseline's samples are too few for the correction.
_MOST_SHARED = 0.3


@entry_point
def measure(
    codes: Codes,
    begin: int,
    record: RecordTable,
    gates: Gates,
    search: Search,
    timing: TimingTable,
    correlated: bool,
    scratch: Scratch,
    numbers: Floats,
    flags: NDArray[np.uint16],
) -> None:
    """Fill ``numbers`` (5, shots) and ``flags`` for ``codes``, which start at shot ``begin``."""
    row, usable, extremes, cells = scratch.row, scratch.usable, scratch.extremes, scratch.cells
    for local in range(codes.shots):
        shot = begin + local
        length, first, stop = gates.lengths[shot], gates.first[shot], gates.stop[shot]
        mean, clipped = load_row(codes, local, length, record, row, extremes)
        found = _CLIPPED if clipped else 0
        statistic = arrival = stderr = level = math.nan
        if not math.isfinite(mean):
            found = _NON_FINITE
        elif stop <= first:
            found |= _GATE_EDGE
        else:
            ready = local if correlated else -1
            kept = length
            if stop - first < length:
                mean, kept = without_echoes(row, cells, record, length, first, stop, mean)
            # A mean of fewer samples takes more of the noise with it.
            shared = lesser(search.weight_sum**2 * record.density, _MOST_SHARED * kept)
            factor = np.sqrt((1 - shared / length) / (1 - shared / kept))
            threshold = gates.thresholds[shot]
            statistic, peak, rival = find_peak(
                scratch, mean, record, search, gates, shot, threshold / factor, ready
            )
            statistic *= factor
            if statistic > threshold:
                start = peak - timing.before - timing.reach
                end = peak - timing.before + timing.reach + timing.taps
                has_gaps = clipped or start < 0 or end > length
                if has_gaps:
                    anchor = code_at(codes, local * codes.points)
                    mark_usable(row, usable, record, anchor, length, start, end)
                arrival, stderr, level, more = locate(
                    row, usable, has_gaps, record.lead, length, peak, timing
                )
                found |= more | (_AMBIGUOUS if rival else 0)
                at_an_end = stop - first > 2 and (peak == first or peak == stop - 1)
                if at_an_end or arrival < first - 1 or arrival > stop:
                    found |= _GATE_EDGE
        numbers[STATISTIC, shot], numbers[ARRIVAL, shot] = statistic, arrival
        numbers[STDERR, shot], numbers[LEVEL, shot] = stderr, level
        numbers[BASELINE, shot], flags[shot] = mean, found


@entry_point
def load_rows(
    codes: Codes,
    begin: int,
    record: RecordTable,
    gates: Gates,
    rows: Singles,
    extremes: Singles,
    cells: Singles,
) -> None:
    """Each shot as `measure` loads it, for correlation by FFT."""
    for local in range(codes.shots):
        shot, row = begin + local, rows[local]
        length = gates.lengths[shot]
        mean, _ = load_row(codes, local, length, record, row, extremes)
        without_echoes(row, cells, record, length, gates.first[shot], gates.stop[shot], mean)
