"""Avalanche gain laws, as tables of the gain over its mean."""

import math

import numpy as np
from scipy import special

from apdbench.analysis._core.arrays import Floats
from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.settings import GainLawName

# Gains rarer than this are left out: 1e-12 false alarms among a billion avalanches stay right.
_RAREST = 1e-24
_CELLS = 20_000
# McIntyre's formula is 0/0 at k = 1.
_LARGEST_RATIO = 0.9999


def gain_table(law: GainLawName, gain: float, excess_noise: float) -> tuple[Floats, Floats]:
    """Values of g/M and their probabilities, with mean 1 and mean square F.

    The geometric law is McIntyre's with k = 0. Where no k from 0 to 1 gives this F at this M,
    the gamma law stands in, so that the variance is still right.
    """
    if law not in ("fixed", "geometric", "mcintyre", "gamma"):
        raise InputError(f"unknown gain law {law!r}: choose fixed, geometric, mcintyre or gamma")
    if not 1 - 1e-9 <= excess_noise < math.inf:
        raise InputError(f"the excess noise factor is {excess_noise}: it must be 1 or more")
    if law == "fixed" or excess_noise < 1 + 1e-9:
        return np.ones(1), np.ones(1)
    ratio = math.nan
    if law != "gamma":
        if not 1 <= gain < math.inf:
            raise InputError(f"the mean gain is {gain}: the {law} law needs 1 or more")
        if gain > 1:
            ratio = (excess_noise - 2 + 1 / gain) / (gain - 2 + 1 / gain)
    if -1e-9 <= ratio <= 1 + 1e-9:
        gains, probabilities = _mcintyre(gain, min(max(ratio, 0.0), _LARGEST_RATIO))
    else:
        gains, probabilities = _gamma(excess_noise)
    probabilities = probabilities / probabilities.sum()
    return gains / (probabilities @ gains), probabilities


def _gamma(excess_noise: float) -> tuple[Floats, Floats]:
    shape = 1 / (excess_noise - 1)
    lowest, highest = special.gammaincinv(shape, 1e-12), special.gammainccinv(shape, _RAREST)
    edges = np.linspace(math.sqrt(lowest), math.sqrt(highest), _CELLS // 4) ** 2
    return (edges[1:] + edges[:-1]) / 2, np.maximum(-np.diff(special.gammaincc(shape, edges)), 0)


def _mcintyre(mean: float, ratio: float) -> tuple[Floats, Floats]:
    def log_probability(gains: Floats) -> Floats:
        secondaries = gains - 1
        holes = (1 + ratio * secondaries) / (1 - ratio)
        return np.asarray(
            special.gammaln(holes + secondaries)
            - special.gammaln(holes + 1)
            - special.gammaln(gains)
            + (secondaries - 1) * math.log1p(-ratio)
            + holes * math.log1p(-(1 - ratio) * (1 - 1 / mean))
            + secondaries * math.log1p(-1 / mean)
        )

    top = 2 * mean
    while log_probability(np.array([top]))[0] + math.log(top) > math.log(_RAREST):
        top *= 1.2
    # Each whole number is a cell of its own until the law is smooth enough for wider cells.
    edges = np.unique(np.round(np.geomspace(1, top + 1, _CELLS))) - 0.5
    gains = (edges[1:] + edges[:-1]) / 2
    return gains, np.exp(log_probability(gains)) * np.diff(edges)
