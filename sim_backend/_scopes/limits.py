"""The ranges of settings that all the scopes share, and the steps that they round to."""

import math
from collections.abc import Sequence

VOLTS = (-100.0, 100.0)
SECONDS = (-1.0, 1.0)
TIME_SCALES = (2e-10, 0.1)
# Less than the real ones hold, so that no single reply takes long to compute.
MEMORY_POINTS = 10_000_000
MOST_SEGMENTS = 5000
ONE_TWO_FIVE = (1.0, 2.0, 5.0)
_SLACK = 1 + 1e-9


def _around(value: float, mantissas: Sequence[float]) -> list[float]:
    decade = math.floor(math.log10(value))
    return [float(f"{m}e{decade + shift}") for shift in (-1, 0, 1) for m in mantissas]


def step_below(value: float, mantissas: Sequence[float] = ONE_TWO_FIVE) -> float:
    return max(step for step in _around(value, mantissas) if step <= value * _SLACK)


def step_above(value: float, mantissas: Sequence[float] = ONE_TWO_FIVE) -> float:
    return min(step for step in _around(value, mantissas) if step * _SLACK >= value)


def step_nearest(value: float, mantissas: Sequence[float] = ONE_TWO_FIVE) -> float:
    return min(_around(value, mantissas), key=lambda step: abs(math.log(step / value)))


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")
