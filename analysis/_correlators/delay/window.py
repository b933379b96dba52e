"""The samples that time a pulse: their mean and covariance at each sub-sample phase.

Time is in samples and height in units of the calibration pulse's peak. Phase p of P is a pulse
that arrives p/P of a sample after the tap ``before``.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from apdbench.analysis._core import Floats, InputError, ReceiverModel
from apdbench.analysis._correlators.delay.spline import EvenSpline

_FOOT = 0.01  # Of the peak: lower parts of the pulse carry next to no information.
_FLAT_TOP = 0.97  # Of the peak. A rounded pulse stays above it for less than its rise time.
_PHASES_PER_RISE = 16  # A straight line between such phases errs by under 0.1 % of the rise time.
_LEAST_BASELINE = 16  # Samples. Their mean adds a sixteenth to white noise's variance.
_MAX_UNKNOWNS = 128  # Keeps a design fast, and loses under 1 % on an oversampled pulse.
# Interpolated samples make the covariance singular, and its inverse all rounding error.
_LEAST_WHITE_SHARE = 1e-3
_ALIASING_ERROR = 0.3  # Samples for each share of the spectrum left at Nyquist: about 1/π.


class PulseWindow:
    """A stretch of baseline and the pulse after it.

    Args:
        step: The ADC's step in the model's unit. Its rounding noise is added if the model's noise
            is too low to hold it: on a coarser range, or where the baseline sits on one code.
    """

    def __init__(self, model: ReceiverModel, step: float = 0.0) -> None:
        self.model = model
        self.peak = float(model.pulse[model.peak_index])
        if not (self.peak > 0 and np.isfinite(model.pulse).all()):
            raise InputError("the calibration holds no pulse: calibrate again", code="no-pulse")
        height = np.pad(model.pulse / self.peak, 2)
        times = (np.arange(len(height)) - 2 - model.peak_index) / model.oversampling
        self._spline = EvenSpline(height, times[0], 1 / model.oversampling)
        self.rise = 1 / float(self._spline(times, 1).max())
        self.phases = 2 ** int(np.clip(math.ceil(math.log2(_PHASES_PER_RISE / self.rise)), 0, 6))

        self.foot, end = (float(t) for t in times[np.abs(height) > _FOOT][[0, -1]])
        self.width = float(np.ptp(times[height > 0.5])) + 1 / model.oversampling
        self.top = float(np.ptp(times[height > _FLAT_TOP]))
        arrival = (model.arrival_s - model.t0_s) / model.dt_s
        baseline = max(_LEAST_BASELINE, (end - self.foot) / 2)
        # The pulse is not known beyond the calibration's record.
        self.before = max(3, min(math.ceil(baseline - self.foot), math.floor(arrival) - 1))
        after = max(3, min(math.ceil(end) + 2, math.floor(model.points - arrival) - 2))
        self.taps = self.before + after + 1
        self.times = (
            np.arange(self.taps) - self.before - np.arange(self.phases)[:, None] / self.phases
        )

        self._autocovariance = model.noise_autocovariance[: self.taps] / self.peak**2
        self._autocovariance[0] += missing_rounding_variance(model, step) / self.peak**2

    def height(self, times: Floats, derivative: int = 0) -> Floats:
        """The mean pulse, or a derivative of it, at times after its arrival."""
        return self._spline(times, derivative)

    @property
    def aliasing(self) -> float:
        """A rough size of the delay error from sampling too slowly for the pulse."""
        size = max(1024, 2 * self.taps)
        spectrum = np.abs(fft.rfft(self.height(self.times), size))
        return float(_ALIASING_ERROR * spectrum[:, int(0.45 * size) :].max() / spectrum.max())

    def covariances(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Cov(left·y, right·y) for weights (..., phases, taps): in the dark, and per unit level."""
        seen = self._seen(left)
        both = seen * (seen if right is left else self._seen(right))
        dark = (left * self._coloured(right)).sum(-1) + self._dark_power * both.sum(-1)
        return dark, (both * self._shot_power).sum(-1)

    def dark_covariance(self, weights: Floats) -> Floats:
        """The matrix of the outputs of weights (sets, taps), with no pulse."""
        seen = self._seen(weights)
        return np.asarray(weights @ self._coloured(weights).T + self._dark_power * seen @ seen.T)

    @cached_property
    def basis(self) -> Floats:
        """Rows that span the correlators, shape (unknowns, taps).

        A long window gets straight lines between knots, closest where the pulse bends most.
        """
        if self.taps <= _MAX_UNKNOWNS:
            return np.eye(self.taps)
        bend = np.sqrt(np.abs(self.height(self.times[0], 2)))
        share = np.cumsum(bend + bend.mean() / 2)
        inner = np.searchsorted(share, np.linspace(0, share[-1], _MAX_UNKNOWNS)[1:-1])
        knots = np.unique([0, *inner, self.taps - 1])
        hats = np.array([np.interp(np.arange(self.taps), knots, row) for row in np.eye(len(knots))])
        return np.asarray(hats / np.linalg.norm(hats, axis=1, keepdims=True))

    @cached_property
    def basis_covariances(self) -> tuple[Floats, Floats]:
        """Of ``basis @ y``: in the dark, and per unit level at each phase."""
        seen, dark = self._seen(self.basis), self.dark_covariance(self.basis)
        white = _LEAST_WHITE_SHARE * self._autocovariance[0] + 1e-14
        shot = np.array([(seen * power) @ seen.T for power in self._shot_power])
        return dark + white * self.basis @ self.basis.T, shot

    def _coloured(self, weights: Floats) -> Floats:
        two_sided = np.concatenate([self._autocovariance[:0:-1], self._autocovariance])
        return convolve_rows(weights, two_sided)[..., len(self._autocovariance) - 1 :][
            ..., : self.taps
        ]

    def _seen(self, weights: Floats) -> Floats:
        """The correlator's output for one photoelectron in each fine step."""
        model = self.model
        fine = np.zeros((*weights.shape[:-1], self.taps * model.oversampling))
        fine[..., :: model.oversampling] = weights
        return convolve_rows(fine, model.response[::-1] / self.peak)

    @property
    def _dark_power(self) -> float:
        return self.model.excess_noise * self.model.dark_rate_hz * self.model.fine_dt_s

    @cached_property
    def _shot_power(self) -> Floats:
        """F times the photoelectrons in each step of `_seen`, at each phase."""
        model = self.model
        steps = np.arange(self.taps * model.oversampling + len(model.response) - 1)
        first = model.peak_index + model.response_origin - (len(model.response) - 1)
        where = steps + first + self.times[:, :1] * model.oversampling
        counts = np.pad(np.maximum(model.counts, 0), 1)
        return np.asarray(model.excess_noise * np.interp(where + 1, np.arange(len(counts)), counts))


def missing_rounding_variance(model: ReceiverModel, step: float) -> float:
    """How much of an ADC step's white rounding noise the model's noise lacks."""
    lags = model.noise_autocovariance
    spectrum = 2 * fft.rfft(lags, 2 * len(lags) + 64).real - lags[0]
    return max(0.0, step**2 / 12 - max(0.0, float(np.quantile(spectrum, 0.2))))


def convolve_rows(rows: Floats, kernel: Floats) -> Floats:
    # scipy.signal would do, but takes half a second to import.
    length = rows.shape[-1] + len(kernel) - 1
    size = fft.next_fast_len(length, real=True)
    return np.asarray(fft.irfft(fft.rfft(rows, size) * fft.rfft(kernel, size), size)[..., :length])
