"""Chernoff exponents of a correlator that compares ∫w·y dt with θT."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from apdbench.analysis._core import Floats
from apdbench.analysis.theory._inputs import check_positive, checked_rate, checked_weights, numbers
from apdbench.analysis.theory._receiver import (
    Receiver,
    generating_less_one,
    largest_argument,
    log_generating_slope,
    thermal_density,
)


def false_alarm_exponent(weights: ArrayLike, receiver: Receiver, *, threshold: float) -> float:
    """E_FA in 1/s: false alarms have a probability of at most exp(−E_FA·T).

    With no dark current it is θ²/(N0·P), where P is the mean of w².
    """
    return _dark(weights, receiver).exponent(_finite(threshold))


def miss_exponent(
    weights: ArrayLike, rate_hz: ArrayLike, receiver: Receiver, *, threshold: float
) -> float:
    """E_MD in 1/s: misses have a probability of at most exp(−E_MD·T).

    It is 0 when the mean correlation, qM times the mean of w·λ, is under the threshold θ.
    """
    rate = checked_rate(rate_hz, receiver.dark_rate_hz)
    return _Cumulant(-checked_weights(weights, rate), rate, receiver).exponent(-_finite(threshold))


def gaussian_miss_exponent(
    weights: ArrayLike, rate_hz: ArrayLike, receiver: Receiver, *, threshold: float
) -> float:
    """E_MD if the signal were its mean, qM·λ(t). ``miss_exponent`` is less by the shot noise."""
    rate = checked_rate(rate_hz, receiver.dark_rate_hz)
    w = checked_weights(weights, rate)
    margin = receiver.charge_c * receiver.gain * float(np.mean(w * rate)) - _finite(threshold)
    return max(margin, 0.0) ** 2 / (receiver.n0_a2_per_hz * float(np.mean(w**2)))


def threshold_for_exponent(weights: ArrayLike, receiver: Receiver, *, fa_exponent: float) -> float:
    """The θ at which ``false_alarm_exponent`` is ``fa_exponent``."""
    check_positive("the false-alarm exponent", fa_exponent, or_zero=True)
    return _dark(weights, receiver).threshold(fa_exponent)


def _finite(threshold: float) -> float:
    return float(numbers("the threshold", threshold, signed=True))


@dataclass(frozen=True)
class _Cumulant:
    """K(s) of the correlation in electrons, for each unit of time."""

    weights: Floats
    rate: Floats
    receiver: Receiver

    def exponent(self, threshold: float) -> float:
        """The largest s·θ − K(s) for s ≥ 0."""
        electrons = threshold / self.receiver.charge_c
        margin = electrons - self._slope(0.0)
        if margin <= 0:
            return 0.0
        s = self._root(lambda s: self._slope(s) - electrons, margin / self._thermal)
        return max(s * electrons - self._value(s), 0.0)

    def threshold(self, exponent: float) -> float:
        """The least (K(s) + exponent)/s for s > 0."""
        if exponent == 0:
            return self.receiver.charge_c * self._slope(0.0)
        thermal_only = math.sqrt(2 * exponent / self._thermal)
        s = self._root(lambda s: s * self._slope(s) - self._value(s) - exponent, thermal_only)
        return self.receiver.charge_c * (self._value(s) + exponent) / s

    @property
    def _thermal(self) -> float:
        return thermal_density(self.receiver) * float(np.mean(self.weights**2))

    @property
    def _lit_weights(self) -> Floats:
        # Where no photoelectron comes, the weight may pass the pole of G.
        return np.where(self.rate > 0, self.weights, 0.0)

    def _value(self, s: float) -> float:
        growth = generating_less_one(s * self._lit_weights, self.receiver.zeta)
        return float(np.mean(self.rate * growth)) + self._thermal * s**2 / 2

    def _slope(self, s: float) -> float:
        growth = np.exp(log_generating_slope(s * self._lit_weights, self.receiver.zeta))
        return float(np.mean(self.rate * self.weights * growth)) + self._thermal * s

    def _root(self, increasing: Callable[[float], float], most: float) -> float:
        if (highest := self._lit_weights.max()) > 0:
            most = min(most, largest_argument(self.receiver.zeta) / highest)
        least = 1e-100 * most
        if increasing(most) <= 0 or increasing(least) >= 0:
            return most if increasing(most) <= 0 else least
        log_share = optimize.brentq(
            lambda x: math.asinh(increasing(most * math.exp(x))), -231, 0, xtol=1e-14, maxiter=500
        )
        return most * math.exp(log_share)


def _dark(weights: ArrayLike, receiver: Receiver) -> _Cumulant:
    w = checked_weights(weights)
    return _Cumulant(w, np.full(len(w), receiver.dark_rate_hz), receiver)
