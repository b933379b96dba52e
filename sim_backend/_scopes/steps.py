"""The steps to which scopes round their settings."""

import math
from collections.abc import Sequence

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
