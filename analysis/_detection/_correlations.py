"""The joint law of several correlations of one shot, such as those at neighbouring positions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize, sparse, special

from apdbench.analysis._arrays import Floats
from apdbench.analysis._detection._jumps import GainGrid, Jumps
from apdbench.analysis._detection._tails import Law, Tail

MOST_ROWS = 129
_TRIALS = 2048
# The largest avalanches of a trial are drawn one by one; the sum of the others is Gaussian.
_SINGLE_AVALANCHES = 6.0


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Mean photoelectrons in each time step, and what one of mean gain adds to each correlation."""

    counts: Floats
    effects: Floats

    @classmethod
    def none(cls, rows: int) -> Arrivals:
        return cls(np.zeros(0), np.zeros((rows, 0)))

    @property
    def mean(self) -> Floats:
        return self.effects @ self.counts

    def covariance(self, excess_noise: float) -> Floats:
        return excess_noise * (self.effects * self.counts) @ self.effects.T


@dataclass(frozen=True, eq=False)
class Correlations:
    """Gaussian noise of ``covariance``, dark avalanches less their mean, and a pulse."""

    covariance: Floats
    dark: Arrivals
    light: Arrivals
    gain: GainGrid
    energy_jitter: float

    def at_level(self, level: float) -> Correlations:
        return replace(self, light=Arrivals(self.light.counts * level, self.light.effects))

    def noise_covariance(self) -> Floats:
        return self.covariance + self.dark.covariance(self.gain.excess_noise)

    def along(self, mix: Floats) -> Law:
        """The law of the correlations' sum with the coefficients ``mix``."""
        dark = Jumps.of(self.dark.counts, mix @ self.dark.effects, self.gain)
        light = Jumps.of(self.light.counts, mix @ self.light.effects, self.gain)
        # Some thermal noise keeps the law smooth on a receiver with none.
        floor = 1e-10 * dark.cumulants(0.0)[2]
        variance = max(float(mix @ self.covariance @ mix), floor, 1e-200)
        return Law(-dark.mean, variance, dark, light, self.energy_jitter)

    def alone_above(self, row: int, threshold: float, seed: int) -> float:
        """The mean of 1 / (how many are above the threshold), given that ``row`` is.

        Summed over the rows with each one's probability, this is the probability of any.
        """
        mix = np.eye(len(self.covariance))[row]
        tail = self.along(mix).tail(threshold)
        draws, weights = self._draw_beyond(mix, threshold, tail, 1, seed)
        return float(weights @ (1 / np.maximum((draws > threshold).sum(axis=1), 1)))

    def log_all_below(self, threshold: float, seed: int) -> float:
        """Log probability that no correlation exceeds the threshold.

        If none does, no weighted mean of them does. That has an exact probability; the weights
        are chosen to make it least, and the share of it in which all are below is sampled.
        """
        mix = np.eye(len(self.covariance))[int(np.argmax(self.light.mean))]
        tail = self.along(mix).tail(threshold)
        if len(mix) == 1:
            return tail.log_below
        for _ in range(3):
            proposal = self._tighter_mix(mix, tail, threshold)
            if proposal is None:
                break
            proposed = self.along(proposal).tail(threshold, tail.tilt)
            if (gained := tail.log_below - proposed.log_below) > 0:
                mix, tail = proposal, proposed
            if gained < 1:
                break
        draws, weights = self._draw_beyond(mix, threshold, tail, -1, seed)
        share = float(weights @ (draws.max(axis=1) <= threshold))
        return tail.log_below + math.log(max(share, 0.5 / _TRIALS))

    def _tighter_mix(self, mix: Floats, tail: Tail, threshold: float) -> Floats | None:
        """One Newton step on the Chernoff bound, whose tilts must not be negative."""
        tilt = min(tail.tilt, 0.0)
        tilted = self._tilted(mix, tilt, tail.limits)
        mean, covariance = tilted.moments(tilted.rates)
        root = _cholesky(covariance, 1e-6)
        aim = mean - threshold - tilt * covariance @ mix
        tilts = optimize.nnls(root.T, linalg.solve_triangular(root, aim, lower=True))[0]
        return np.asarray(tilts / tilts.sum()) if tilts.any() else None

    def _tilted(self, mix: Floats, tilt: float, limits: tuple[float, float]) -> _Tilted:
        effects = np.hstack([self.dark.effects, self.light.effects])
        counts = np.concatenate([self.dark.counts, self.light.counts])
        jumps = np.clip(np.outer(mix @ effects, self.gain.coarse_gains), *limits)
        plain = np.outer(counts, self.gain.coarse_probabilities)
        rates = plain * np.exp(np.minimum(tilt * jumps, 100.0))
        lit = slice(len(self.dark.counts), None)
        spread = self.energy_jitter**2
        rates[lit] /= max(1 - spread * float((rates[lit] - plain[lit]).sum()), 0.01)
        pulse = self.light.effects @ (rates[lit] @ self.gain.coarse_gains)
        return _Tilted(
            tilt * self.covariance @ mix - self.dark.mean,
            self.covariance + spread * np.outer(pulse, pulse),
            effects,
            self.gain.coarse_gains,
            rates,
            jumps,
        )

    def _draw_beyond(
        self, mix: Floats, threshold: float, tail: Tail, side: int, seed: int
    ) -> tuple[Floats, Floats]:
        """Weighted draws of all correlations, given that their mix is on ``side`` of the threshold.

        The seeds are fixed, so that a design can be repeated exactly.
        """
        tilt = tail.tilt if tail.tilt * side > 0 else 0.0
        tilted = self._tilted(mix, tilt, tail.limits)
        single = tilted.largest_rates()
        mean, covariance = tilted.moments(tilted.rates - single)
        avalanches, tilted_sum = tilted.draw(single, seed)
        draws = mean + avalanches

        # The Gaussian part of the mix is drawn beyond the threshold, so no trial is wasted.
        root = _cholesky(covariance, 1e-9)
        direction = mix @ root
        deviation = float(np.linalg.norm(direction))
        direction /= deviation
        centre = -tilt * deviation
        log_beyond = special.log_ndtr(side * (centre - (threshold - draws @ mix) / deviation))
        normals, log_uniforms = _fixed_draws(seed)
        along = centre - side * special.ndtri_exp(log_uniforms + log_beyond)
        normals = normals[:, : len(mix)]
        draws += (normals + np.outer(along - normals @ direction, direction)) @ root.T
        return draws, special.softmax(log_beyond - tilt * tilted_sum)


@dataclass(frozen=True, eq=False)
class _Tilted:
    """A tilted law. ``rates`` and the mix's ``jumps`` have the shape (time steps, gains)."""

    mean: Floats
    covariance: Floats
    effects: Floats
    gains: Floats
    rates: Floats
    jumps: Floats

    def moments(self, rates: Floats) -> tuple[Floats, Floats]:
        shot_noise = (self.effects * (rates @ self.gains**2)) @ self.effects.T
        return self.mean + self.effects @ (rates @ self.gains), self.covariance + shot_noise

    def largest_rates(self) -> Floats:
        """``rates`` of the avalanches that are drawn one by one, and zero for the others."""
        if not self.rates.size:
            return self.rates
        log_reach = np.log(np.abs(self.effects).max(axis=0) + 1e-300)
        log_sizes = log_reach[:, None] + np.log(self.gains)
        rank = np.minimum(20 * (log_sizes.max() - log_sizes), 400).astype(np.int64)
        larger = np.cumsum(np.bincount(rank.ravel(), self.rates.ravel()))
        return np.where(larger[rank] <= _SINGLE_AVALANCHES, self.rates, 0.0)

    def draw(self, rates: Floats, seed: int) -> tuple[Floats, Floats]:
        """Each trial's sum of avalanches, in every correlation and as the tilt saw it."""
        total = float(rates.sum())
        if total == 0:
            return np.zeros((_TRIALS, len(self.mean))), np.zeros(_TRIALS)
        random = np.random.default_rng([1, seed])
        drawn = int(total * _TRIALS)
        evenly = (np.arange(drawn) + 0.5) * (total / max(drawn, 1))
        cells = np.searchsorted(np.cumsum(rates), evenly)
        trials = random.integers(_TRIALS, size=drawn)
        steps, gains = np.divmod(cells, len(self.gains))
        charges = sparse.coo_array((self.gains[gains], (trials, steps)), (_TRIALS, len(rates)))
        seen = np.bincount(trials, self.jumps.ravel()[cells], _TRIALS)
        return charges.tocsr() @ self.effects.T, np.asarray(seen, dtype=np.float64)


@lru_cache(maxsize=5)
def _fixed_draws(seed: int) -> tuple[Floats, Floats]:
    half = np.random.default_rng([0, seed]).standard_normal((_TRIALS // 2, MOST_ROWS))
    return np.vstack([half, -half]), np.log((np.arange(_TRIALS) + 0.5) / _TRIALS)


def _cholesky(covariance: Floats, ridge: float) -> Floats:
    size = np.trace(covariance) / len(covariance) + 1e-200
    return np.asarray(np.linalg.cholesky(covariance + ridge * size * np.eye(len(covariance))))
