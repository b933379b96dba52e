"""Detectors that break the receiver's model, made apart from the simulator."""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.ndimage import gaussian_filter1d, shift

from apdbench.analysis._core.shots import Shots

DT_S, POINTS, ONSET = 0.2e-9, 200, 90
FAULTS = ("shape with height", "two populations", "compression", "pickup", "afterpulses")


def _pulse(since, rise, fall):
    """A Gaussian edge on an exponential tail, about 1 high."""
    return special.ndtr(since / rise) * np.exp(-np.maximum(since, -5 * rise) / fall)


def broken_shots(fault, count, seed, *, delays=0.0, jitter=0.1, lit=True, reference=False):
    """Shots, and each one's true delay in seconds. ``delays`` and ``jitter`` are in samples."""
    rng = np.random.default_rng(seed)
    times = np.arange(POINTS)
    laser = rng.normal(0, 1.5 if reference else 0, (count, 1))
    true = np.reshape(delays, (-1, 1)) + rng.normal(0, jitter, (count, 1))
    since = times - ONSET - laser - true
    height = rng.lognormal(0, 0.35, (count, 1))
    rise, fall = 2.5, 14.0
    if fault == "shape with height":
        rise, fall = rise * height**0.25, fall * height**0.5
    elif fault == "two populations":
        fall = np.where(rng.random((count, 1)) < 0.3, 2 * fall, fall)
    volts = height * _pulse(since, rise, fall)
    if fault == "compression":
        volts = 0.8 * np.tanh(volts / 0.8)
    elif fault == "afterpulses":
        after = rng.exponential(0.15, (count, 1)) * height
        volts += after * _pulse(since - 4 - rng.exponential(10, (count, 1)), rise, fall)
    volts *= lit
    if fault == "pickup":
        volts += 0.05 * np.sin(times / 1.7) * np.exp(-times / 150)

    def noise():
        white = rng.normal(0, 0.006, (2, count, POINTS))
        return white[0] + 2 * gaussian_filter1d(white[1], 1.5)

    other = Shots(_pulse(times - 40 - laser, 2.0, 6.0) + noise(), DT_S) if reference else None
    return Shots(volts + noise(), DT_S, reference=other), true[:, 0] * DT_S


def still_pulses(seed, delay=0.0, *, rise=2.0, pickup=0.0):
    """Quiet pulses with varying tails, whose true jitter is ten times what their noise causes."""
    rng, times = np.random.default_rng(seed), np.arange(120)
    since = times - 60 - delay - rng.normal(0, 0.2, (1000, 1))
    volts = rng.lognormal(0, 0.2, (1000, 1)) * _pulse(
        since, rise, rng.lognormal(2, 0.15, (1000, 1))
    )
    volts += pickup * np.sin(times / 1.2) * np.exp(-times / 80)
    return Shots(volts + rng.normal(0, 0.003, volts.shape), DT_S)


def later(shots, samples):
    """The same shots with the signal's channel moved, by a spline of the fifth degree."""
    rows = [shift(row.astype(float), samples, order=5, mode="nearest") for row in shots.codes]
    return replace(shots, codes=np.array(rows))


def spread(errors):
    """The standard deviation of the finite ones, with the outer 1 % at each end pulled in."""
    errors = errors[np.isfinite(errors)]
    return float(np.clip(errors, *np.quantile(errors, [0.01, 0.99])).std())
