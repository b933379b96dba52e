"""A receiver behind a filter that makes its noise without a pulse white, and of variance 1."""

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from apdbench.analysis._core import Floats, Integers, ReceiverModel, Shots
from apdbench.analysis._correlators import PulseWindow, Record

# Samples are averaged down to about this many in a rise time; more hold nothing new.
_SAMPLES_PER_RISE = 3
# Taps to each side. A symmetric filter keeps an avalanche's mark shortest.
_REACH, _SPECTRUM = 10, 512
# Bands with less than this share of the mean noise are not raised further.
_NOISE_FLOOR = 0.01
_STRETCH = 32


class Whitened:
    """Times are in its own samples, ``step`` of the record's each, from the pulse's arrival.

    Attributes:
        width, rise: Of the pulse before the filter.
        times, pulse: The mean pulse on the model's fine grid.
        counts, response: Likewise. Their convolution starts at ``response_start``.
    """

    def __init__(self, model: ReceiverModel) -> None:
        window = PulseWindow(model)
        self.model, self.step = model, max(1, int(window.rise / _SAMPLES_PER_RISE))
        self.width, self.rise = window.width / self.step, window.rise / self.step
        lags = Record(model, model.points).autocovariance
        box = np.full(self.step, 1 / self.step)
        averaged = np.convolve(np.concatenate([lags[:0:-1], lags]), np.convolve(box, box))
        lags = averaged[len(averaged) // 2 :: self.step][: _SPECTRUM // 2]
        spectrum = np.maximum(2 * fft.rfft(lags, _SPECTRUM).real - lags[0], _NOISE_FLOOR * lags[0])
        taps = np.roll(fft.irfft(spectrum**-0.5), _REACH)[: 2 * _REACH + 1]
        passed = np.abs(fft.rfft(taps, _SPECTRUM)) ** 2 * spectrum
        taps /= math.sqrt(fft.irfft(passed)[0])
        self._band = linalg.convolution_matrix(taps, _STRETCH)

        self.fine = self.step * model.oversampling
        spread = np.zeros((len(taps), self.step, model.oversampling))
        spread[:, :, 0] = taps[:, None] / self.step
        kernel = spread.ravel()[: spread.size - model.oversampling + 1]
        self.pulse, self.response = (
            np.convolve(each, kernel) for each in (model.pulse, model.response)
        )
        start = -(len(kernel) - 1) / 2 - model.peak_index
        self.times = (start + np.arange(len(self.pulse))) / self.fine
        self.counts = np.maximum(model.counts, 0)
        self.response_start = (start - model.response_origin) / self.fine

    def mean(self, times: Floats) -> Floats:
        spline = scipy.interpolate.CubicSpline(self.times, self.pulse, extrapolate=False)
        return np.asarray(np.nan_to_num(spline(times)))

    def shot_noise(self, response: Floats, lag: int, times: Floats) -> Floats:
        """The covariance of the samples at ``times`` with those ``lag`` later, at a level of 1."""
        later = np.pad(response, (0, lag * self.fine))[lag * self.fine :]
        return self.model.excess_noise * self.of_light(response * later, times)

    def of_light(self, effects: Floats, times: Floats) -> Floats:
        """The sum over a pulse's photoelectrons of ``effects``, given on the response's grid."""
        total = np.convolve(self.counts, effects)
        grid = self.response_start + np.arange(len(total)) / self.fine
        return np.asarray(np.interp(times, grid, total, left=0, right=0))

    def place(self, samples: Floats | Integers) -> Floats:
        """Times in the record's samples, as times in its own."""
        return (samples - (self.step - 1) / 2) / self.step

    def sample(self, places: Floats) -> Floats:
        return places * self.step + (self.step - 1) / 2

    def rows(self, shots: Shots, baselines: Floats) -> Floats:
        """The filtered shots, less their baselines. Each shot's last sample fills its padding."""
        model = self.model
        heights = model.polarity * shots.values() - baselines[:, None]
        if model.pickup is not None:
            heights -= model.pickup_on(shots.t0_s, shots.points)
        if shots.lengths is not None:
            last = np.minimum(np.arange(shots.points), shots.lengths[:, None] - 1)
            heights = np.take_along_axis(heights, last, axis=1)
        if self.step > 1:
            whole = heights[:, : shots.points - shots.points % self.step]
            heights = whole.reshape(len(shots), -1, self.step).mean(axis=2)
        # As products with a band matrix, a stretch at a time: several times as fast as a filter.
        size = heights.shape[1]
        padded = np.pad(heights, ((0, 0), (_REACH, _REACH + -size % _STRETCH)), mode="edge")
        stretches = sliding_window_view(padded, len(self._band), axis=1)[:, ::_STRETCH]
        # One small product for each shot, as a large one would set BLAS's threads spinning.
        filtered = np.ascontiguousarray(stretches) @ self._band
        return np.ascontiguousarray(filtered.reshape(len(heights), -1)[:, :size])


@lru_cache(maxsize=8)
def whitened(model: ReceiverModel) -> Whitened:
    return Whitened(model)
