"""The joint law of several correlations of one shot, such as those at neighbouring positions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from apdbench.analysis._core import Floats
from apdbench.analysis._correlators.detection.jumps import GainGrid, Jumps
from apdbench.analysis._correlators.detection.tails import Law, Tail
from apdbench.analysis._correlators.detection.tilted import TRIALS, Tilted, cholesky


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
        tilted = self._tilted(mix, self.along(mix).tail(threshold), 1)
        draws, weights = tilted.draw_beyond(threshold, 1, seed)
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
        draws, weights = self._tilted(mix, tail, -1).draw_beyond(threshold, -1, seed)
        share = float(weights @ (draws.max(axis=1) <= threshold))
        return tail.log_below + math.log(max(share, 0.5 / TRIALS))

    def _tighter_mix(self, mix: Floats, tail: Tail, threshold: float) -> Floats | None:
        """One Newton step on the Chernoff bound, whose tilts must not be negative."""
        tilted = self._tilted(mix, tail, -1)
        mean, covariance = tilted.moments()
        root = cholesky(covariance, 1e-6)
        aim = mean - threshold - tilted.tilt * covariance @ mix
        tilts = optimize.nnls(root.T, linalg.solve_triangular(root, aim, lower=True))[0]
        return np.asarray(tilts / tilts.sum()) if tilts.any() else None

    def _tilted(self, mix: Floats, tail: Tail, side: int) -> Tilted:
        tilt = tail.tilt if tail.tilt * side > 0 else 0.0
        effects = np.hstack([self.dark.effects, self.light.effects])
        counts = np.concatenate([self.dark.counts, self.light.counts])
        lit = np.arange(len(counts)) >= len(self.dark.counts)
        jumps = np.clip(np.outer(mix @ effects, self.gain.coarse_gains), *tail.limits)
        plain = np.outer(counts, self.gain.coarse_probabilities)
        rates = plain * np.exp(np.minimum(tilt * jumps, 100.0))
        rates[lit] /= max(1 - self.energy_jitter**2 * float((rates - plain)[lit].sum()), 0.01)
        return Tilted(
            mix=mix,
            tilt=tilt,
            mean=tilt * self.covariance @ mix - self.dark.mean,
            covariance=self.covariance,
            effects=effects,
            lit=lit,
            gains=self.gain.coarse_gains,
            rates=rates,
            jumps=jumps,
            energy_jitter=self.energy_jitter,
        )
