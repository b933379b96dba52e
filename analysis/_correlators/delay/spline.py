"""A cubic spline on an even grid. SciPy's would do, but is slow to import."""

import numpy as np

from apdbench.analysis._core import Floats

# The filter that turns values into the coefficients of B-splines, down to 1e-17 of its middle.
_REACH = 30
_PREFILTER = 3**0.5 * (3**0.5 - 2) ** np.abs(np.arange(-_REACH, _REACH + 1))
# Rows are the powers of the place within a step; columns are the four B-splines that meet there.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class EvenSpline:
    """Through ``values``, which are ``step`` apart. It is flat at its ends, and 0 beyond them."""

    def __init__(self, values: Floats, start: float, step: float) -> None:
        self._start, self._step = start, step
        splines = np.convolve(np.pad(values, _REACH + 1, "reflect"), _PREFILTER, "valid")
        pieces = _POWERS @ np.lib.stride_tricks.sliding_window_view(splines, 4).T
        self._pieces = np.pad(pieces, ((0, 0), (1, 1)))

    def __call__(self, times: Floats, derivative: int = 0) -> Floats:
        at = np.clip(np.nan_to_num((times - self._start) / self._step, nan=-1), -1, self._steps)
        whole = np.floor(at).astype(np.intp)
        pieces = np.polynomial.polynomial.polyder(self._pieces, derivative, 1 / self._step)
        return np.asarray(
            np.polynomial.polynomial.polyval(at - whole, pieces[:, whole + 1], tensor=False)
        )

    @property
    def _steps(self) -> int:
        return int(self._pieces.shape[1]) - 2
