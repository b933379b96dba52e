"""Allan deviation of a series with missed shots and gaps, in constant memory."""

import math
from dataclasses import dataclass

import numpy as np

from apdbench.analysis._core import Floats, InputError

_OCTAVES = 48
_FEWEST_PAIRS = 4


@dataclass(frozen=True, eq=False)
class AllanCurve:
    """One entry for each averaging time.

    Attributes:
        tau: The averaging time, in the unit of the series' times.
        stderr: Of ``deviation``, for white noise. Drift and flicker noise scatter more.
        shots: How many values an average holds. White noise σ gives σ/√shots.
    """

    tau: Floats
    deviation: Floats
    stderr: Floats
    shots: Floats


class _Octave:
    """Compares neighbouring bins of one length. A bin is a column: its number, total and size."""

    def __init__(self) -> None:
        self.pairs, self.weight, self.squares = 0, 0.0, 0.0
        # The last finished bin, and the one that may still grow.
        self._held = np.empty((3, 0))

    def add(self, parts: Floats) -> Floats:
        """Take parts of bins, in order, and return the bins that they finish."""
        passed_on, parts = max(self._held.shape[1] - 1, 0), np.hstack([self._held, parts])
        starts = np.flatnonzero(np.diff(parts[0], prepend=-np.inf))
        bins = np.vstack([parts[0, starts], np.add.reduceat(parts[1:], starts, axis=1)])
        self._held, (number, total, size) = bins[:, -2:], bins[:, :-1]
        neighbours = np.diff(number) == 1
        weights = (2 / (1 / size[1:] + 1 / size[:-1]))[neighbours]
        steps = np.diff(total / size)[neighbours]
        self.pairs += len(weights)
        self.weight += float(weights.sum())
        self.squares += float(weights @ steps**2)
        return bins[:, passed_on:-1]


class AllanDeviation:
    """The non-overlapping Allan deviation at ``step`` times 1, 2, 4 and so on.

    Time is cut into bins of each length, and the means of neighbouring bins are compared. An
    empty bin is never bridged. A pair counts by the harmonic mean of its two bins' sizes, so a
    bin that holds few values does not swamp the rest. With no value missing, this is the
    textbook estimator.

    Args:
        step: The usual time from one value to the next.
    """

    def __init__(self, step: float) -> None:
        if not 0 < step < math.inf:
            raise InputError(f"the step is {step}: give a positive time")
        self._step = step
        self._origin: tuple[float, float] | None = None
        self._latest = -math.inf
        self._octaves = [_Octave() for _ in range(_OCTAVES)]

    def add(self, times: Floats, values: Floats) -> None:
        """Append values with their times, which never go back. NaN is a missed value."""
        if not (np.isfinite(times).all() and (np.diff(times, prepend=self._latest) >= 0).all()):
            raise InputError("the times go back or are not finite: give them in order")
        self._latest = float(times.max(initial=self._latest))
        present = np.isfinite(values)
        if not present.any():
            return
        if self._origin is None:
            self._origin = float(times[0]), float(values[present][0])
        numbers = np.rint((times[present] - self._origin[0]) / self._step)
        bins = np.array([numbers, values[present] - self._origin[1], np.ones(len(numbers))])
        for octave in self._octaves:
            bins = octave.add(bins)
            if not bins.size:
                break
            bins = np.vstack([bins[0] // 2, bins[1:]])

    def curve(self) -> AllanCurve:
        """The averaging times that have enough pairs so far."""
        rows = [
            (self._step * 2.0**power, octave.pairs, octave.weight, octave.squares)
            for power, octave in enumerate(self._octaves)
            if octave.pairs >= _FEWEST_PAIRS
        ]
        tau, pairs, weight, squares = np.array(rows).reshape(-1, 4).T
        deviation = np.sqrt(squares / (2 * weight))
        # Successive pairs share a bin, which leaves two thirds of a degree of freedom to each.
        return AllanCurve(tau, deviation, deviation * np.sqrt(0.75 / pairs), weight / pairs)
