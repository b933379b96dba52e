"""Correlator waveforms for detection. Each is scaled so that the mean of w² is ``power``."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from apdbench.analysis._core import Floats
from apdbench.analysis.theory._inputs import check_positive, checked_rate, numbers
from apdbench.analysis.theory._receiver import (
    Receiver,
    check_zeta,
    generating_less_one,
    largest_argument,
    log_generating_slope,
    thermal_density,
)

_LOG_RANGE = 200.0  # Log odds beyond these are 0 or 1 to every digit.


def matched_correlator(rate_hz: ArrayLike, *, power: float = 1.0) -> Floats:
    """w ∝ λ(t), which is optimal when thermal noise dominates."""
    return _scaled(checked_rate(rate_hz), power)


def optical_matched_correlator(
    rate_hz: ArrayLike, receiver: Receiver, *, power: float = 1.0
) -> Floats:
    """w ∝ λ(t)/(λ(t) + λ0), which maximises the signal-to-noise ratio."""
    rate = checked_rate(rate_hz, receiver.dark_rate_hz)
    return _scaled(rate / (rate + receiver.crossover_rate_hz), power)


def optimal_correlator(
    rate_hz: ArrayLike, receiver: Receiver, *, fa_exponent: float, power: float = 1.0
) -> Floats:
    """The waveform with the largest miss exponent at this false-alarm exponent.

    With no dark current, ``fa_exponent`` is θ²/(N0·P) and the result is w ∝ p_ζ[c·λ(t)].
    With dark current, which the paper leaves unsolved, v ∝ w is at each instant the root of

        λ·G′(−(1 − a)v) − λ_d·G′(av) = N0·v/(2q²)

    where G(u) = E[e^(ug)], and a from 0 to 1 is set by ``fa_exponent``. For a pulse too weak for
    any waveform to have a positive miss exponent, the result is that of a = 1: the last to
    lose it. ``threshold_for_exponent`` gives the threshold.
    """
    check_positive("the false-alarm exponent", fa_exponent, or_zero=True)
    rate = checked_rate(rate_hz, receiver.dark_rate_hz)
    levels, places, repeats = np.unique(rate, return_inverse=True, return_counts=True)

    def excess(log_odds: float) -> float:
        tilt = special.expit(log_odds) * _stationary(levels, receiver, log_odds)
        exponents = thermal_density(receiver) * tilt**2 / 2
        if receiver.dark_rate_hz:
            slope = np.exp(log_generating_slope(tilt, receiver.zeta))
            growth = generating_less_one(tilt, receiver.zeta)
            exponents += receiver.dark_rate_hz * (tilt * slope - growth)
        reached = float(exponents @ repeats) / len(rate)
        return math.log(max(reached, 1e-300) / fa_exponent)

    if fa_exponent == 0 or excess(-_LOG_RANGE) >= 0:
        log_odds = -_LOG_RANGE
    elif excess(_LOG_RANGE) <= 0:
        log_odds = _LOG_RANGE
    else:
        log_odds = optimize.brentq(excess, -_LOG_RANGE, _LOG_RANGE, xtol=1e-9)
    return _scaled(_stationary(levels, receiver, log_odds)[places], power)


def p_zeta(y: ArrayLike, *, zeta: float = math.inf) -> Floats:
    """The inverse of b_ζ[x] = x(e^(x+ζ) − 1)²/(e^(x+2ζ) − e^(x+ζ)), for y ≥ 0.

    For a fixed gain this is Lambert's W, the inverse of x·e^x. It is linear for small y and
    logarithmic for large y.
    """
    check_zeta(zeta)
    values = numbers("the argument of p_zeta", y, signed=False)
    if zeta == math.inf:
        return np.asarray(special.lambertw(values).real)
    # b_ζ[x] is x/G′(−x), and G′(0) is the mean gain.
    return _crossing(
        lambda x: values * np.exp(log_generating_slope(-x, zeta)) > x, -values / math.expm1(-zeta)
    )


def _stationary(rate: Floats, receiver: Receiver, log_odds: float) -> Floats:
    """The root v of ``optimal_correlator``, where a has these log odds."""
    dark, zeta, thermal = receiver.dark_rate_hz, receiver.zeta, thermal_density(receiver)
    share, rest = float(special.expit(log_odds)), float(special.expit(-log_odds))
    most = (rate - dark) * receiver.gain / thermal
    if dark:
        most = np.minimum(most, largest_argument(zeta) / share)

    def too_small(v: Floats) -> np.ndarray:
        cost = thermal * v
        if dark:
            cost += dark * np.exp(log_generating_slope(share * v, zeta))
        return np.asarray(rate * np.exp(log_generating_slope(-rest * v, zeta)) > cost)

    return _crossing(too_small, most)


def _crossing(too_small: Callable[[Floats], np.ndarray], most: Floats) -> Floats:
    """Bisect each element on a logarithmic scale, since the root may be decades under ``most``."""
    log_share = np.full(most.shape, -512.0)
    for step in 256 * 0.5 ** np.arange(56):
        log_share += step * too_small(most * np.exp(log_share + step))
    return np.asarray(most * np.exp(log_share))


def _scaled(weights: Floats, power: float) -> Floats:
    check_positive("the correlator's power", power)
    unit = weights / weights.max()
    return np.asarray(unit * math.sqrt(power / np.mean(unit**2)))
