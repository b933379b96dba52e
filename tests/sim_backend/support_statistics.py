"""Closed forms and tolerances for the simulator's statistics."""

import numpy as np
from scipy import stats


def moments(law, m=100.0, k=0.02, f=1.5):
    """E[g], E[g²] and E[g³]."""
    if law == "fixed":
        return m, m**2, m**3
    if law == "gamma":
        return m, m**2 * f, m**3 * f * (2 * f - 1)
    if law == "geometric":
        return tuple(stats.geom(1 / m).moment(n) for n in (1, 2, 3))
    # Total progeny of a branching process with binomial offspring.
    chance = (1 - k) * (1 - 1 / m)
    second = (1 - 1 / m) * (1 - chance)
    variance = second * m**3
    third = second * (1 - 2 * chance) * m**4 + 3 * second**2 * m**5
    return m, variance + m**2, third + 3 * m * variance + m**3


def assert_mean(samples, expected):
    """Each column's mean is within 4.5 standard errors."""
    stderr = samples.std(axis=0) / np.sqrt(len(samples))
    assert np.abs((samples.mean(axis=0) - expected) / stderr).max() < 4.5
