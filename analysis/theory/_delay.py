"""Delay from the peak of a correlation, when the error is small against the pulse.

The rate must hold the whole pulse, and its samples must resolve it.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from apdbench.analysis._core import Floats, InputError
from apdbench.analysis.theory._inputs import check_positive, checked_rate, checked_weights, numbers
from apdbench.analysis.theory._receiver import Receiver


def delay_correlator(
    rate_hz: ArrayLike,
    receiver: Receiver,
    *,
    dt_s: float,
    noise_covariance_a2: ArrayLike | None = None,
) -> Floats:
    """The waveform with the least mean square delay error: ln(1 + λ(t)/λ0), from 0 at its start.

    Args:
        noise_covariance_a2: R_n(s, t) at the samples' times, shape (samples, samples), for
            coloured or non-stationary thermal noise. It takes the place of the white N0/2.
            The waveform is then the integral of R_0⁻¹ applied to dλ/dt, held to ∫λẇ dt = 0
            and ∫ẇ dt = 0. Without those, the correlation would peak beside the true delay.
    """
    rate = _varying_rate(rate_hz, receiver)
    noise = _total_noise(rate, receiver, dt_s, noise_covariance_a2)
    if noise.ndim == 1:
        return np.append(0.0, np.cumsum(np.diff(rate) / noise))
    root = _root(noise)
    shapes = np.column_stack([np.diff(rate), rate[1:] + rate[:-1], np.full(len(noise), rate.max())])
    whitened = linalg.solve_triangular(root, shapes, lower=True)
    slope, barred = whitened[:, 0], whitened[:, 1:]
    slope -= barred @ np.linalg.lstsq(barred, slope, rcond=None)[0]
    return np.append(0.0, np.cumsum(linalg.solve_triangular(root.T, slope)))


def delay_mse(
    weights: ArrayLike,
    rate_hz: ArrayLike,
    receiver: Receiver,
    *,
    dt_s: float,
    noise_covariance_a2: ArrayLike | None = None,
) -> float:
    """The mean square delay error of any correlator in s²: F·∫(λ0 + λ)ẇ² dt / (∫λ̇ẇ dt)².

    For ``delay_correlator`` this is F/∫λ̇²/(λ0 + λ) dt, and no waveform has less. The formula
    takes the mean correlation to peak at the true delay, so it holds no bias.
    """
    rate = _varying_rate(rate_hz, receiver)
    steps = np.diff(checked_weights(weights, rate))
    noise = _total_noise(rate, receiver, dt_s, noise_covariance_a2)
    curvature = float(np.diff(rate) @ steps)
    if not curvature > 0:
        raise InputError(
            "the correlator's output has no peak at the true delay: give weights that rise and "
            "fall with the rate"
        )
    steps /= curvature
    spread = steps**2 @ noise if noise.ndim == 1 else np.sum((steps @ _root(noise)) ** 2)
    return receiver.excess_noise * dt_s * float(spread)


def _varying_rate(rate_hz: ArrayLike, receiver: Receiver) -> Floats:
    rate = checked_rate(rate_hz, receiver.dark_rate_hz)
    if rate.min() == rate.max():
        raise InputError("the rate is constant, so it shows no delay: include the pulse's edges")
    return rate


def _total_noise(
    rate: Floats, receiver: Receiver, dt_s: float, covariance: ArrayLike | None
) -> Floats:
    """λ0 + λ between the samples, or the matrix that takes its place for coloured noise."""
    check_positive("the sample interval", dt_s)
    crossover = receiver.crossover_rate_hz
    # The logarithmic mean of neighbours makes the optimal steps sum to the logarithm exactly.
    logs = np.diff(np.log1p(rate / crossover))
    total = (crossover + np.maximum(rate[1:], rate[:-1])) * special.exprel(-np.abs(logs))
    if covariance is None:
        return np.asarray(total)
    thermal = numbers("the noise covariance", covariance, signed=True)
    if thermal.shape != (len(rate),) * 2 or (
        np.abs(thermal - thermal.T).max() > 1e-9 * np.abs(thermal).max()
    ):
        raise InputError(
            f"the noise covariance has the shape {thermal.shape}: give a symmetric matrix of "
            f"{len(rate)} by {len(rate)}"
        )
    as_rate = (thermal[1:, 1:] + thermal[:-1, :-1]) * dt_s * crossover / receiver.n0_a2_per_hz
    return np.asarray(as_rate + np.diag(np.maximum(total - crossover, 0.0)))


def _root(noise: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(noise))
    except np.linalg.LinAlgError as error:
        raise InputError(
            "the noise covariance is not positive definite: check it, or add white noise to "
            "its diagonal"
        ) from error
