"""Counting photoelectrons by the share of empty shots, exp(−Λ), where each one can be seen."""

import numpy as np
from scipy import fft, special

from apdbench.analysis._calibration.fit import ChannelFit
from apdbench.analysis._calibration.moments import CHARGE, FOUND_SIGMAS, Measured
from apdbench.analysis._calibration.survey import RMS_PER_MAD
from apdbench.analysis._core import Facts, Floats, gain_table

_FEWEST = 20  # Empty shots, for their count's error to be about Gaussian.
_LEAST_VARIANCE = 0.1  # Of the area, relative: ten photoelectrons leave no shot empty.
_USUAL_JITTER = 0.05  # Of a laser's energy.
# The rest were set by trial on the simulator.
_THRESHOLD_SIGMAS = 0.7  # Above the median of the noise's peaks.
_MOST_HIDDEN = 0.25
_HIDDEN_ERROR, _HIDDEN_ERROR_NO_LAW = 0.25, 0.6
_LEAST_EXCESS = 0.75  # F under 1 means that the shots taken for empty ones were only weak.


def count_by_empty_shots(channel: ChannelFit, facts: Facts) -> Measured | None:
    charge, width = channel.charge.value, channel.layout.width
    variance = channel.moments.covariance(CHARGE, CHARGE).value - channel.charge_noise
    records = channel.noise.records
    if channel.layout.aligned or variance < _LEAST_VARIANCE * charge**2 or records.shape[1] < width:
        return None
    records = records - channel.noise.mean_trace
    dark = _filtered(records[:, : records.shape[1] // width * width].reshape(-1, width), channel)
    lit = _filtered(channel.moments.windows, channel)
    spread = RMS_PER_MAD * float(np.median(np.abs(dark)))
    threshold = float(np.quantile(dark.max(axis=1), 0.5)) + _THRESHOLD_SIGMAS * spread
    passed, empty = np.sum(dark.max(axis=1) < threshold), np.sum(lit.max(axis=1) < threshold)
    if min(passed, empty) < _FEWEST or spread <= 0:
        return None
    seen = Measured(
        float(np.log(passed / len(dark) * len(lit) / empty)),
        float(np.sqrt(1 / empty - 1 / len(lit) + 1 / passed - 1 / len(dark))),
    )
    if not seen.exceeds(FOUND_SIGMAS):
        return None
    # Small avalanches stay under the threshold. Their share depends on Λ, through M and F.
    height = charge * channel.response.power_integral(2)
    count, hidden = seen.value, 0.0
    for _ in range(6):
        excess = facts.excess_noise or max(count * variance / charge**2, 1.0)
        law = facts.law or "gamma"
        gains, chances = gain_table(law, facts.gain or _mean_gain(excess, facts), excess)
        stays = special.ndtr((threshold - gains * height / count) / spread)
        hidden = float(chances @ stays / special.ndtr(threshold / spread))
        if hidden > _MOST_HIDDEN:
            return None
        count = seen.value / (1 - hidden)
    if count * variance / charge**2 < _LEAST_EXCESS:
        return None
    # Laser jitter adds empty shots, by r²Λ²/2 in the exponent.
    jitter = facts.energy_jitter
    count += (jitter or 0.0) ** 2 * count**2 / 2
    unknown_jitter = _USUAL_JITTER**2 * count**2 / 2 if jitter is None else 0.0
    law_error = hidden * count * (_HIDDEN_ERROR if facts.law else _HIDDEN_ERROR_NO_LAW)
    return Measured(count, seen.stderr / (1 - hidden)).widened(law_error, unknown_jitter)


def _mean_gain(excess: float, facts: Facts) -> float:
    """About the M that gives this F; the law's shape depends little on it."""
    return max((excess - 2) / facts.ratio + 2, 10.0) if facts.ratio else 100.0


def _filtered(windows: Floats, channel: ChannelFit) -> Floats:
    """Correlated with one photoelectron's pulse, about each window's own median."""
    windows = windows - np.median(windows, axis=1, keepdims=True)
    transfer = channel.response.transfer(fft.rfftfreq(windows.shape[1]))
    return np.asarray(fft.irfft(fft.rfft(windows) * np.conj(transfer), windows.shape[1]))
