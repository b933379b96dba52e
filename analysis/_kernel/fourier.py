"""Correlation by FFT, for correlators too long to slide."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from apdbench.analysis._kernel.baseline import CELLS
from apdbench.analysis._kernel.lanes import Codes
from apdbench.analysis._kernel.loop import load_rows
from apdbench.analysis._kernel.tables import (
    BLOCK,
    Gates,
    RecordTable,
    Search,
    Singles,
    no_extremes,
    round_up,
)

TRANSFORMS_AT_ONCE = 4
"""SciPy transforms this many rows with vector instructions, and any left over one by one."""
_SEGMENT_PER_TAP = 6
_CACHED_SAMPLES = 1 << 17


class FourierCorrelator:
    """Overlap-save correlation of up to ``shots`` records at a time, for one thread."""

    def __init__(self, search: Search, record: RecordTable, shots: int, points: int) -> None:
        self._record, self._start = record, record.lead - search.origin
        taps = search.taps
        # One segment can be short of the full convolution: its end wraps onto the leading padding.
        single = max(taps, points + max(search.origin, taps - 1 - search.origin))
        if single <= 2 * _SEGMENT_PER_TAP * taps:
            self._size, self._hop = fft.next_fast_len(single, real=True), points
        else:
            self._size = 1 << (_SEGMENT_PER_TAP * taps - 1).bit_length()
            self._hop = (self._size - taps + 1) // BLOCK * BLOCK
        self._spectrum = fft.rfft(search.weights[:taps], self._size).conj()
        covered = round_up(points, self._hop)
        self._rows = np.zeros(
            (shots, record.lead + covered - self._hop + self._size + 2 * BLOCK), np.float32
        )
        self._extremes = no_extremes(points)
        self._cells = np.zeros((2, CELLS + 1), np.float32)
        self.outputs: Singles = np.zeros((shots, covered), np.float32)

    def correlate(self, codes: Codes, begin: int, gates: Gates) -> None:
        """Fill the first rows of ``outputs``."""
        load_rows(codes, begin, self._record, gates, self._rows, self._extremes, self._cells)
        outputs = self.outputs[: codes.shots].reshape(codes.shots, -1, self._hop)
        windows = sliding_window_view(self._rows[: codes.shots, self._start :], self._size, axis=1)
        segments = windows[:, :: self._hop][:, : outputs.shape[1]]
        step = round_up(max(1, _CACHED_SAMPLES // self._size), TRANSFORMS_AT_ONCE)
        for start in range(0, segments.shape[1], step):
            spectra = fft.rfft(segments[:, start : start + step])
            # A shot that is not finite is flagged later.
            with np.errstate(invalid="ignore", over="ignore"):
                spectra *= self._spectrum
            restored = fft.irfft(spectra, self._size, overwrite_x=True)
            outputs[:, start : start + step] = restored[..., : self._hop]
