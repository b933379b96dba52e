"""Avalanche gain: its dependence on bias, and random draws of the four laws."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from apdbench.sim_backend._parameters import GainLawName, Parameters
from apdbench.sim_backend._physics.base import Counts, Floats

_RADIX = 64
_TABLE_NODES = 2048
# Space charge ends the rise of the gain at breakdown.
_MOST_OVER_NOMINAL = 30.0


@dataclass(frozen=True)
class Avalanche:
    """A gain law with its mean M, its excess noise F and, where it has one, its k.

    With crosstalk, each avalanche of the law ``cell`` starts ``offspring`` more on average.
    """

    law: GainLawName
    gain: float
    excess_noise: float
    ionization_ratio: float | None
    cell: "Avalanche | None" = None
    offspring: float = 0.0

    @classmethod
    def of(cls, bench: Parameters) -> "Avalanche":
        cell, offspring = cls._of_cell(bench), -math.log1p(-bench.crosstalk)
        if not offspring:
            return cell
        # The moments of Borel's distribution.
        excess = 1 / (1 - offspring) + (cell.excess_noise - 1) * (1 - offspring)
        return cls(cell.law, cell.gain / (1 - offspring), excess, None, cell, offspring)

    @classmethod
    def _of_cell(cls, bench: Parameters) -> "Avalanche":
        gain = _gain_at_bias(bench)
        if bench.gain_law == "fixed":
            return cls("fixed", gain, 1.0, None)
        if bench.gain_law == "gamma":
            return cls("gamma", gain, bench.excess_noise, None)
        k = bench.ionization_ratio if bench.gain_law == "mcintyre" else 0.0
        return cls(bench.gain_law, gain, k * gain + (1 - k) * (2 - 1 / gain), k)

    def multiply(self, rng: np.random.Generator, primaries: Counts) -> Floats:
        """Electrons out of each group of one or more primary photoelectrons."""
        if self.cell is not None:
            fired = latest = primaries
            while latest.any():
                latest = rng.poisson(self.offspring * latest)
                fired = fired + latest
            return self.cell.multiply(rng, fired)
        if self.excess_noise <= 1 + 1e-12:
            return primaries.astype(np.float64) * self.gain
        if self.law == "gamma":
            spread = self.excess_noise - 1
            return rng.gamma(primaries / spread, self.gain * spread)
        if not self.ionization_ratio:
            return (primaries + rng.negative_binomial(primaries, 1 / self.gain)).astype(np.float64)
        # A group is split by the digits of its size, so that a few tables serve any light level.
        electrons = primaries.astype(np.float64)
        unit = 1
        while primaries.any():
            primaries, digits = np.divmod(primaries, _RADIX)
            used = np.flatnonzero(digits)
            cumulative, secondaries = _mcintyre_tables(self.gain, self.ionization_ratio, unit)
            chosen = digits[used] - 1 + rng.random(used.size)
            electrons[used] += np.floor(np.interp(chosen, cumulative, secondaries))
            unit *= _RADIX
        return electrons


def _gain_at_bias(bench: Parameters) -> float:
    if bench.bias_v is None or bench.bias_v == bench.nominal_bias_v or bench.gain == 1:
        return bench.gain
    bias_v = min(bench.bias_v, bench.breakdown_v)
    most = _MOST_OVER_NOMINAL * bench.gain
    if bench.gain_law in ("fixed", "gamma"):
        # Only electrons ionise: the gain is exponential in the bias.
        return math.exp(min(math.log(bench.gain) * bias_v / bench.nominal_bias_v, math.log(most)))
    # Miller's law, with the exponent that gives the nominal gain at the nominal bias.
    exponent = math.log1p(-1 / bench.gain) / math.log(bench.nominal_bias_v / bench.breakdown_v)
    return 1 / max(1 - math.pow(bias_v / bench.breakdown_v, exponent), 1 / most)


@lru_cache(maxsize=12)
def _mcintyre_tables(gain: float, k: float, unit: int) -> tuple[Floats, Floats]:
    """Distributions of the secondaries of 1, 2, ... times ``unit`` primaries, end to end.

    The cumulative probability of the d-th runs from d - 1 to d.
    """
    trials, chance = 1 / (1 - k), (1 - k) * (1 - 1 / gain)
    variance = gain * (gain - 1) * (1 + k * (gain - 1))
    tail = 2 * gain * (1 + k * (gain - 1))
    cumulatives, all_edges = [], []
    for digit in range(1, _RADIX):
        n = float(digit * unit)
        mean, reach = n * (gain - 1), 8 * math.sqrt(n * variance)
        low = max(0.0, math.floor(mean - reach))
        spaced = np.geomspace(1, mean + reach + 30 * tail - low, _TABLE_NODES)
        edges = low - 1 + np.unique(np.round(spaced))
        r = (edges[:-1] + edges[1:] - 1) / 2
        tries = trials * (n + r)
        log_pmf = np.log(n / (n + r)) + gammaln(tries + 1) - gammaln(r + 1) - gammaln(tries - r + 1)
        log_pmf += r * math.log(chance) + (tries - r) * math.log1p(-chance)
        cumulative = np.cumsum(np.exp(log_pmf - log_pmf.max()) * np.diff(edges))
        cumulatives.append(digit - 1 + np.append(0.0, cumulative / cumulative[-1]))
        all_edges.append(edges)
    return np.concatenate(cumulatives), np.concatenate(all_edges)
