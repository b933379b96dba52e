"""True error probabilities in the paper's receiver, of which the exponents are bounds."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from apdbench.analysis._core import Floats, InputError
from apdbench.analysis._correlators import Jumps, Law, Tail, gain_grid
from apdbench.analysis.theory._inputs import (
    check_positive,
    checked_rate,
    checked_weights,
    numbers,
    waveform,
)
from apdbench.analysis.theory._receiver import Receiver, thermal_density


def false_alarm_probability(
    weights: ArrayLike, receiver: Receiver, *, threshold: float, dt_s: float
) -> float:
    """That ∫w·y dt exceeds θT with no pulse. With no dark current, Q(θT/√(N0·E/2))."""
    w = checked_weights(weights)
    dark = np.full(len(w), receiver.dark_rate_hz)
    return math.exp(_tail(w, dark, receiver, threshold, dt_s).log_above)


def miss_probability(
    weights: ArrayLike, rate_hz: ArrayLike, receiver: Receiver, *, threshold: float, dt_s: float
) -> float:
    """That ∫w·y dt stays at or under θT with the pulse."""
    rate = checked_rate(rate_hz, receiver.dark_rate_hz)
    w = checked_weights(weights, rate)
    return math.exp(_tail(w, rate, receiver, threshold, dt_s).log_below)


def anomaly_probability(
    weights: ArrayLike, rate_hz: ArrayLike, receiver: Receiver, *, dt_s: float, bins: int
) -> float:
    """That the delay estimate lands far from the pulse, by the union bound.

    The range of delays is cut into ``bins`` of about the pulse's width, the right one included.
    Each wrong one adds the probability that its correlation exceeds the right one's.
    """
    if not isinstance(bins, Integral) or bins < 1:
        raise InputError(f"the number of bins is {bins}: give a whole number from 1")
    rate = checked_rate(rate_hz, receiver.dark_rate_hz)
    w = checked_weights(weights, rate)
    both_bins = np.append(rate, np.full(len(w), receiver.dark_rate_hz))
    lead = _tail(np.append(w, -w), both_bins, receiver, 0.0, dt_s)
    return min((bins - 1) * math.exp(lead.log_below), 1.0)


def log_likelihood_ratio(
    current_a: ArrayLike, signal_a: ArrayLike, receiver: Receiver, *, dt_s: float
) -> float:
    """ln L = (2∫y·x dt − ∫x² dt)/N0, if the signal x(t) = Σ g_k·h(t − t_k) were known.

    No receiver knows the arrival times and gains, so this is a limit and not a detector.
    """
    check_positive("the sample interval", dt_s)
    known = waveform("the signal", signal_a, signed=True)
    received = numbers("the current", current_a, signed=True)
    if received.shape != known.shape:
        raise InputError(
            f"the current has the shape {received.shape} and the signal {known.shape}: "
            "sample both at the same times"
        )
    return float((2 * received - known) @ known) * dt_s / receiver.n0_a2_per_hz


def _tail(weights: Floats, rate: Floats, receiver: Receiver, threshold: float, dt_s: float) -> Tail:
    check_positive("the sample interval", dt_s)
    gain = gain_grid("geometric", receiver.gain, receiver.excess_noise)
    jumps = Jumps.of(rate * dt_s, weights * receiver.gain, gain)
    variance = thermal_density(receiver) * dt_s * float(weights @ weights)
    limit = numbers("the threshold", threshold, signed=True) * len(weights) * dt_s
    none = Jumps(np.zeros(0), np.zeros(0))
    return Law(0.0, variance, none, jumps, 0.0).tail(float(limit) / receiver.charge_c)
