"""Gaussian noise of the amplifier and the scope, and what the cables pick up."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy import fft

from apdbench.sim_backend._parameters import Parameters
from apdbench.sim_backend._physics.base import Floats, Volts
from apdbench.sim_backend._physics.response import AmplifierResponse

_PICKUP_CYCLES = 3.0
_WANDER_HZ = np.array([0.7, 3.1, 13.7, 50.0])


def gaussian_noise(
    rng: np.random.Generator, bench: Parameters, shots: int, points: int, dt_s: float
) -> Volts:
    size, amplitude = _amplitudes(bench, points, dt_s)
    white = rng.standard_normal((shots, 2 * amplitude.size), dtype=np.float32).view(np.complex64)
    white *= amplitude
    noise: Volts = fft.irfft(white, size, overwrite_x=True)[:, :points]
    return noise


def amplifier_autocovariance(bench: Parameters, step_s: float) -> Floats:
    """In V² at lags of 0, ``step_s``, ..., without flicker noise and AC coupling."""
    table = AmplifierResponse(bench.response, bench.bandwidth_hz).sampled(step_s)
    size = fft.next_fast_len(2 * table.size, real=True)
    power = np.abs(fft.rfft(table, size)) ** 2
    if bench.noise_rise_hz:
        power *= 1 + (fft.rfftfreq(size, step_s) / bench.noise_rise_hz) ** 2
    density = bench.n0_a2_per_hz / 2 * bench.transimpedance_ohm**2
    covariance: Floats = density * step_s * fft.irfft(power, size)[: table.size]
    return covariance


@lru_cache(maxsize=4)
def _amplitudes(bench: Parameters, points: int, dt_s: float) -> tuple[int, Volts]:
    """A transform length, and the rms of the real and imaginary part of each of its bins."""
    response = AmplifierResponse(bench.response, bench.bandwidth_hz)
    # Sampling the autocovariance folds in the noise above the Nyquist frequency.
    phases = math.ceil(dt_s / response.fine_step_s)
    lags = amplifier_autocovariance(bench, dt_s / phases)[::phases]
    slow = bench.flicker_corner_hz > 0 or bench.ac_coupling_hz > 0
    size = 2 * fft.next_fast_len(points * (1 + slow) // 2 + lags.size, real=True)
    power = np.maximum(2 * fft.rfft(lags, size).real - lags[0], 0)
    frequency_hz = np.maximum(fft.rfftfreq(size, dt_s), 0.25 / (size * dt_s))
    if bench.flicker_corner_hz:
        plateau = bench.n0_a2_per_hz / 2 * bench.transimpedance_ohm**2 / dt_s
        power += plateau * power / max(power[0], 1e-300) * bench.flicker_corner_hz / frequency_hz
    power /= 1 + (bench.ac_coupling_hz / frequency_hz) ** 2
    power += bench.scope_noise_v**2
    power[[0, -1]] *= 2  # These two bins have no imaginary part.
    return size, np.sqrt(power * size / 2).astype(np.float32)


def add_interference(
    out: Volts,
    rng: np.random.Generator,
    bench: Parameters,
    clock_s: Floats,
    t0_s: Floats,
    dt_s: float,
) -> None:
    """Add the baseline with its drift, the laser driver's pickup and the spectral lines."""
    if bench.baseline_v or bench.baseline_drift_v_per_s or bench.baseline_wander_v:
        waves = np.sin(2 * np.pi * _WANDER_HZ * clock_s[:, None] + _WANDER_HZ).sum(axis=1)
        wander_v = bench.baseline_wander_v * math.sqrt(2 / _WANDER_HZ.size) * waves
        out += (bench.baseline_v + bench.baseline_drift_v_per_s * clock_s + wander_v)[:, None]
    since_start_s = np.arange(out.shape[1]) * dt_s
    if bench.pickup_v:
        cycles = np.clip((t0_s[:, None] + since_start_s) * bench.pickup_hz, 0, 50 * _PICKUP_CYCLES)
        angle = (2 * np.pi * cycles).astype(np.float32)
        envelope = angle / (2 * np.pi * _PICKUP_CYCLES)
        out += bench.pickup_v * envelope * np.exp(1 - envelope) * np.sin(angle)
    if bench.spectral_lines:
        out += lines(rng, bench.spectral_lines, len(out), out.shape[1], dt_s)


def lines(
    rng: np.random.Generator,
    each: Iterable[tuple[float, float]],
    shots: int,
    points: int,
    dt_s: float,
) -> Floats:
    """Waves of these frequencies and amplitudes, with a random phase in each shot."""
    out = np.zeros((shots, points))
    for frequency_hz, amplitude_v in each:
        phase = rng.uniform(0, 2 * np.pi, (shots, 1))
        turn = 2 * np.pi * frequency_hz * dt_s * np.arange(points)
        out += np.hstack([np.cos(phase), np.sin(phase)]) @ (
            amplitude_v * np.array([np.cos(turn), np.sin(turn)])
        )
    return out
