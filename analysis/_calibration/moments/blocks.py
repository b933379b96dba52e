"""Standard errors from the scatter among consecutive blocks of shots.

They hold whatever the distribution of the shots, and grow when the bench drifts.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from apdbench.analysis._core import Floats, Integers

_MOST_BLOCKS = 32


class Measured(NamedTuple):
    value: float
    stderr: float

    def exceeds(self, sigmas: float) -> bool:
        return self.value > sigmas * self.stderr

    def scaled(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.stderr * abs(factor))

    def widened(self, *errors: float) -> "Measured":
        return Measured(self.value, math.hypot(self.stderr, *errors))

    @property
    def relative(self) -> float:
        return self.stderr / self.value if self.value > 0 else math.inf


def block_count(shots: int) -> int:
    return min(_MOST_BLOCKS, shots)


def split(numbers: Integers, shots: int) -> Iterator[tuple[int, slice]]:
    """Each block that the rising shot ``numbers`` reach, with its rows."""
    blocks = numbers * block_count(shots) // shots
    for block in np.unique(blocks):
        yield int(block), slice(*np.searchsorted(blocks, [block, block + 1]))


def scatter(values: Floats, counts: Floats) -> Floats:
    """Standard error of the mean of block ``values``, whose first axis runs over the blocks."""
    if len(counts) < 2:
        return np.full(values.shape[1:], math.inf)
    shares = counts / counts.sum()
    deviations = values - np.tensordot(shares, values, 1)
    freedom = len(counts) - 1
    # Student's t: ±1.96 of these errors then covers 95 %.
    widening = 1 + 1.21 / freedom + 1.9 / freedom**2
    return np.asarray(widening * np.sqrt(np.tensordot(shares, deviations**2, 1) / freedom))


def pooled(values: Floats, counts: Floats) -> Measured:
    return Measured(float(np.average(values, weights=counts)), float(scatter(values, counts)))
