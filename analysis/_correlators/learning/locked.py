"""What stays put when the pulse moves: pickup locked to the trigger, and the sample grid.

Weights that rest on it ignore part of the target's true jitter. They then seem better on a still
target, and miss the same share of any move. That share is their error of slope.
"""

import math

import numpy as np
import scipy  # Its parts load on first use, and only a study comes here.

from apdbench.analysis._core import Floats
from apdbench.analysis._correlators.delay import PulseWindow, edge_times
from apdbench.analysis._correlators.learning.scatter import robust_sigma

# The mean record holds something where its power is this many times the noise's. Noise alone gives
# that at one frequency in 20,000.
_CLEAR_POWER = 10
# In rise times before half height: the pulse's foot is taken to start here.
_FOOT = 3
# Above this many cycles a sample, what is left of the pulse tells how much lies beyond Nyquist.
_NEAR_NYQUIST = 0.45


def locked_sines(window: PulseWindow, heights: Floats, arrivals: Floats) -> Floats:
    """Rows (sines, taps), whose products with weights have the rms error of slope as their norm.

    The phases are unknown, so each frequency has two rows.

    Args:
        arrivals: In samples of ``heights``, which are of pulses of level 1 on average.
    """
    jitter = robust_sigma(arrivals)
    frequencies, sizes = np.hstack(
        [_pickup(window, heights, arrivals, jitter), _aliases(window, heights, arrivals, jitter)]
    )
    waves = sizes[:, None] * np.exp(2j * np.pi * frequencies[:, None] * window.times[0])
    return np.vstack([waves.real, waves.imag])


def _pickup(window: PulseWindow, heights: Floats, arrivals: Floats, jitter: float) -> Floats:
    """As it is ahead of the pulse, under which it is taken to go on."""
    onset = float(edge_times(window, np.array([0.5]))[0]) - _FOOT * window.rise
    stop = int(np.quantile(arrivals, 0.02) + onset)
    quiet = heights[:, max(stop - 2 * window.taps, 0) : max(stop, 0)]
    if (points := quiet.shape[1]) < 8:
        return np.zeros((2, 0))
    taper = scipy.signal.windows.hann(points, sym=False)
    # Twice as many frequencies as are independent, so that weights cannot pass between them.
    spectra = np.fft.rfft(scipy.signal.detrend(quiet) * taper, 2 * points)
    sizes = _clear_mean(spectra) / math.sqrt(taper @ taper * points)
    frequencies: Floats = np.linspace(0, 0.5, points + 1)
    return np.array([frequencies, sizes * _slopes(frequencies, jitter)])[:, sizes > 0]


def _aliases(window: PulseWindow, heights: Floats, arrivals: Floats, jitter: float) -> Floats:
    """Of the pulse's spectrum beyond Nyquist, which is taken to go on falling as it does below."""
    at = int(np.median(arrivals)) - window.before + np.arange(window.taps)
    cut = scipy.signal.detrend(heights.take(at, axis=1, mode="clip"), type="constant")
    spectra = np.fft.rfft(cut * scipy.signal.windows.tukey(window.taps, 0.3), 2 * window.taps)
    frequencies, sizes = np.fft.rfftfreq(2 * window.taps), _clear_mean(spectra)
    left = math.sqrt(np.mean(sizes[frequencies > _NEAR_NYQUIST] ** 2))
    if left == 0:
        return np.zeros((2, 0))
    falling = np.maximum.accumulate(sizes[::-1])[::-1]
    folded = left**2 / np.maximum(falling, left) / math.sqrt(2 * window.taps)
    return np.array([frequencies, folded * _slopes(np.ones(1), jitter)])


def _clear_mean(spectra: np.ndarray) -> Floats:
    power, noise = np.abs(spectra.mean(axis=0)) ** 2, spectra.var(axis=0) / len(spectra)
    return np.asarray(np.sqrt(np.where(power > _CLEAR_POWER * noise, power - noise, 0.0)))


def _slopes(frequencies: Floats, jitter: float) -> Floats:
    """Of unit sines. Pulses that fall anywhere in a period cannot rest on one."""
    turns = 2 * np.pi * frequencies
    return np.asarray(turns * np.exp(-((turns * jitter) ** 2) / 2))
