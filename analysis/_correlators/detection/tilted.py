"""Importance sampling of several correlations, tilted so that a rare event is a common one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse, special

from apdbench.analysis._core import Booleans, Floats

# Correlations that are sampled together, and trials: shares to a few per cent, in milliseconds.
MOST_ROWS, TRIALS = 129, 2048
# The largest avalanches of a trial are drawn one by one; the sum of the others is Gaussian.
_SINGLE_AVALANCHES = 6.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilted:
    """The correlations' law times exp(``tilt`` × their sum with the coefficients ``mix``).

    Attributes:
        mean, covariance: Of all but the avalanches.
        effects: Of one avalanche of mean gain, shape (correlations, time steps).
        lit: Which time steps are the pulse's.
        rates, jumps: The mean number of avalanches, and what the tilt takes each to add to the
            mix, shape (time steps, gains).
    """

    mix: Floats
    tilt: float
    mean: Floats
    covariance: Floats
    effects: Floats
    lit: Booleans
    gains: Floats
    rates: Floats
    jumps: Floats
    energy_jitter: float

    def moments(self) -> tuple[Floats, Floats]:
        mean, covariance, pulse = self._moments(self.rates)
        return mean, covariance + self.energy_jitter**2 * np.outer(pulse, pulse)

    def draw_beyond(self, threshold: float, side: int, seed: int) -> tuple[Floats, Floats]:
        """Weighted draws of the true law, given that the mix is on ``side`` of the threshold.

        The seeds are fixed, so that a design can be repeated exactly.
        """
        random = np.random.default_rng([1, seed])
        energies = np.ones(TRIALS)
        if (spread := self.energy_jitter**2) > 1e-12:
            energies = random.gamma(1 / spread, spread, TRIALS)
        single = self._largest_rates()
        mean, covariance, pulse = self._moments(self.rates - single)
        draws = mean + np.outer(energies - 1, pulse)
        avalanches, jumps = self._draw_avalanches(single, energies, random)
        log_weights = -self.tilt * (draws @ self.mix + jumps)
        draws += avalanches

        # The Gaussian part of the mix is drawn beyond the threshold, so no trial is wasted.
        root = cholesky(covariance, 1e-9)
        direction = self.mix @ root
        deviation = float(np.linalg.norm(direction))
        direction /= deviation
        centre = -self.tilt * deviation
        log_beyond = special.log_ndtr(side * (centre - (threshold - draws @ self.mix) / deviation))
        log_uniforms = np.log((np.arange(TRIALS) + 0.5) / TRIALS)
        along = centre - side * special.ndtri_exp(log_uniforms + log_beyond)
        normals = _normals(seed)[:, : len(direction)]
        draws += (normals + np.outer(along - normals @ direction, direction)) @ root.T
        return draws, special.softmax(log_weights + log_beyond)

    def _moments(self, rates: Floats) -> tuple[Floats, Floats, Floats]:
        """Mean and covariance at the mean energy with these avalanches, and the pulse's mean."""
        charges = rates @ self.gains
        shot_noise = (self.effects * (rates @ self.gains**2)) @ self.effects.T
        pulse = self.effects @ (charges * self.lit)
        return self.mean + self.effects @ charges, self.covariance + shot_noise, pulse

    def _largest_rates(self) -> Floats:
        """``rates`` of the avalanches that are drawn one by one, and zero for the others."""
        if not self.rates.size:
            return self.rates
        log_reach = np.log(np.abs(self.effects).max(axis=0) + 1e-300)
        log_sizes = log_reach[:, None] + np.log(self.gains)
        rank = np.minimum(20 * (log_sizes.max() - log_sizes), 400).astype(np.int64)
        larger = np.cumsum(np.bincount(rank.ravel(), self.rates.ravel()))
        return np.where(larger[rank] <= _SINGLE_AVALANCHES, self.rates, 0.0)

    def _draw_avalanches(
        self, rates: Floats, energies: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each trial's sum in every correlation, and its sum of ``jumps``."""
        drawn = int(rates.sum() * TRIALS)
        if drawn == 0:
            return np.zeros((TRIALS, len(self.mean))), np.zeros(TRIALS)
        cells = np.searchsorted(np.cumsum(rates), (np.arange(drawn) + 0.5) / TRIALS)
        steps, gains = np.divmod(cells, len(self.gains))
        trials = random.integers(TRIALS, size=drawn)
        if self.energy_jitter:
            lit = self.lit[steps]
            counts = random.multinomial(lit.sum(), energies / energies.sum())
            trials[lit] = random.permutation(np.repeat(np.arange(TRIALS), counts))
        charges = sparse.coo_array((self.gains[gains], (trials, steps)), (TRIALS, len(rates)))
        jumps = np.bincount(trials, self.jumps.ravel()[cells], TRIALS)
        return charges.tocsr() @ self.effects.T, np.asarray(jumps, dtype=np.float64)


@lru_cache(maxsize=5)
def _normals(seed: int) -> Floats:
    half = np.random.default_rng([0, seed]).standard_normal((TRIALS // 2, MOST_ROWS))
    return np.vstack([half, -half])


def cholesky(covariance: Floats, ridge: float) -> Floats:
    """Of a covariance that may be singular, with ``ridge`` times its mean variance added."""
    size = np.trace(covariance) / len(covariance) + 1e-200
    floor = ridge * size * np.eye(len(covariance))
    try:
        return np.asarray(np.linalg.cholesky(covariance + floor))
    except np.linalg.LinAlgError:
        # Weights that are nearly constant over a record all but cancel, and rounding remains.
        variances, axes = np.linalg.eigh(covariance)
        return np.asarray(np.linalg.cholesky((axes * np.abs(variances)) @ axes.T + floor))
