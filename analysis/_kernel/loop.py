"""The compiled loop over shots. It holds no lock and shares nothing that it writes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Flag, Floats
from apdbench.analysis._kernel.compile import entry_point
from apdbench.analysis._kernel.detect import Scratch, find_peak, load_row
from apdbench.analysis._kernel.locate import locate, mark_usable
from apdbench.analysis._kernel.tables import Gates, RecordTable, Search, Singles, TimingTable

STATISTIC, ARRIVAL, STDERR, LEVEL = range(4)
_CLIPPED, _GATE_EDGE, _AMBIGUOUS, _NON_FINITE = map(
    int, (Flag.CLIPPED, Flag.GATE_EDGE, Flag.AMBIGUOUS, Flag.NON_FINITE)
)


@entry_point
def measure(
    codes: NDArray[Any],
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
    """Fill ``numbers`` (4, shots) and ``flags`` for ``codes``, which start at shot ``begin``."""
    row, usable, extremes, _, _ = scratch
    for local in range(len(codes)):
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
            statistic, peak, rival = find_peak(scratch, mean, record, search, gates, shot, ready)
            if statistic > search.threshold:
                start = peak - timing.before - timing.reach
                end = peak - timing.before + timing.reach + timing.taps
                has_gaps = clipped or start < 0 or end > length
                if has_gaps:
                    mark_usable(
                        row, usable, record, np.float64(codes[local, 0]), length, start, end
                    )
                arrival, stderr, level, more = locate(
                    row, usable, has_gaps, record.lead, length, peak, timing
                )
                found |= more | (_AMBIGUOUS if rival else 0)
                at_an_end = stop - first > 2 and (peak == first or peak == stop - 1)
                if at_an_end or arrival < first - 1 or arrival > stop:
                    found |= _GATE_EDGE
        numbers[STATISTIC, shot], numbers[ARRIVAL, shot] = statistic, arrival
        numbers[STDERR, shot], numbers[LEVEL, shot] = stderr, level
        flags[shot] = found


@entry_point
def load_rows(
    codes: NDArray[Any],
    begin: int,
    record: RecordTable,
    gates: Gates,
    rows: Singles,
    extremes: Singles,
) -> None:
    """Each shot as `load_row` leaves it, for correlation by FFT."""
    for local in range(len(codes)):
        load_row(codes, local, gates.lengths[begin + local], record, rows[local], extremes)
