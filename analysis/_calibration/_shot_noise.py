"""Telling shot noise from the laser's jitter by the covariance of the pulse's window.

With the mean pulse m = λ∗h, for a response h of unit area, the covariance is

    C + g ∫ λ(τ) h(t−τ) h(s−τ) dτ + r² m(t) m(s) + j² m′(t) m′(s)

where g is the area of one photoelectron's pulse times F. The terms are fitted by generalised
least squares, together with the shape of h.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, linalg, signal, special

from apdbench.analysis._arrays import Floats
from apdbench.analysis._calibration._blocks import Measured, scatter
from apdbench.analysis._calibration._extent import undo_droop
from apdbench.analysis._calibration._layout import Layout
from apdbench.analysis._calibration._least_squares import derivatives, fit_response
from apdbench.analysis._calibration._moments import Moments
from apdbench.analysis._calibration._noise import Noise
from apdbench.analysis._calibration._pulse import MeanPulse
from apdbench.analysis._calibration._response import Complexes, Response

_STEPS_PER_COLUMN = 4
_SHOT, _ENERGY, _TIME, _WALK, _NOISE, _WHITE = range(6)


@dataclass(frozen=True, eq=False)
class ShotNoise:
    """The fitted terms. Times are in samples.

    Attributes:
        area: g.
        energy_variance: r².
        time_variance: j² about the shifts that the shots were moved by.
        timing_variance: What noise adds to the variance of a matched filter's delay.
        compression: How much smaller the small-signal gain is at the pulse's peak.
        misfit: The covariance that the model does not explain, beyond chance, relative to the model.
    """

    area: Measured
    energy_variance: Measured
    time_variance: Measured
    timing_variance: float
    response: Response
    compression: Measured
    misfit: float


class _Terms:
    """The model's terms on the columns of the measured covariance."""

    def __init__(
        self, moments: Moments, layout: Layout, pulse: MeanPulse, noise: Floats, coarse: bool
    ) -> None:
        self._pulse, self._coarse, binning = pulse, coarse, moments.binning
        columns = moments.covariances.shape[1]
        self._size = _STEPS_PER_COLUMN * pulse.period // binning
        self._step = binning / _STEPS_PER_COLUMN
        self._frequencies = f = np.arange(self._size // 2 + 1) / pulse.period
        self._triangle = special.diric(2 * np.pi * f, binning) ** 2
        self._to_first_column = np.exp(2j * np.pi * f * (binning - 1))
        self._shares = moments.phase_counts / moments.shots
        self._ramps = np.exp(-2j * np.pi * np.outer(moments.phases, f))
        self._steps = np.arange(-2 * _STEPS_PER_COLUMN, _STEPS_PER_COLUMN * (columns + 1))
        self._lags = (_STEPS_PER_COLUMN * np.arange(columns)[:, None] - self._steps) % self._size
        self.slopes = [self._derivative(order, columns) for order in range(4)]
        triangle = signal.windows.triang(2 * binning - 1) / binning
        both = np.concatenate([noise[:0:-1], noise])
        averaged = signal.fftconvolve(both, signal.fftconvolve(triangle, triangle), mode="same")
        lags = np.pad(averaged[len(noise) - 1 :: binning], (0, columns))[:columns]
        droop = layout.droop * binning
        self.noise = undo_droop(undo_droop(linalg.toeplitz(lags), droop).T, droop)
        # The baseline's wander is poorly known, and aligning has removed the noise along the slope.
        self.ignored = [np.ones(columns), undo_droop(np.ones(columns), droop)]
        if layout.aligned:
            self.ignored.append(self.mean(1))
        self._aligned = layout.aligned
        self._cleaning = np.zeros_like(pulse.spectrum)
        self.matched = self.slopes[1] / np.sum(self.slopes[1] ** 2, axis=1, keepdims=True)
        self.plain_noise = self.noise
        self.noise = self._after_aligning(self.noise, self.matched @ self.noise)

    def _after_aligning(self, covariance: Floats, with_delay: Floats) -> Floats:
        """``with_delay`` is each phase's covariance of the window with its estimated delay."""
        if not self._aligned:
            return covariance
        slopes = self.slopes[1].T * self._shares
        variances = np.sum(with_delay * self.matched, axis=1, keepdims=True)
        removed = slopes @ (with_delay - variances * self.slopes[1] / 2)
        return np.asarray(covariance - removed - removed.T)

    def _on_grid(self, spectrum: Complexes) -> Complexes:
        size = len(self._frequencies)
        return np.asarray(np.pad(spectrum, (0, size))[:size] * self._to_first_column)

    def _derivative(self, order: int, columns: int) -> Floats:
        spectrum = self._on_grid(self._pulse.smooth) * (2j * np.pi * self._frequencies) ** order
        values = fft.irfft(spectrum * self._triangle * self._ramps, self._size) / self._step
        return np.asarray(values[:, ::_STEPS_PER_COLUMN][:, :columns])

    def mean(self, order: int) -> Floats:
        return np.asarray(self._shares @ self.slopes[order])

    def _outer(self, first: int, second: int) -> Floats:
        return np.asarray((self.slopes[first].T * self._shares) @ self.slopes[second])

    def clean(self, response: Response) -> None:
        """Rid the light of the ripple that linear deconvolution leaves, which would dilute g."""
        pulse = self._pulse
        positive = fft.rfft(pulse.light(response, 0.0, 2)) / 2
        self._cleaning = positive - pulse.spectrum * pulse.inverse(response)

    def _light_and_response(self, response: Response, detail: float = 1.0) -> tuple[Floats, Floats]:
        """The light in each fine step at each phase, and each step's effect on each column."""
        linear = self._pulse.spectrum * self._pulse.inverse(response, detail)
        light = self._on_grid(linear + self._cleaning)
        h = fft.irfft(response.transfer(self._frequencies) * self._triangle, self._size)
        return fft.irfft(light * self._ramps, self._size)[:, self._steps], h[
            self._lags
        ] / self._step

    def shot(self, response: Response, detail: float = 1.0) -> Floats:
        light, matrix = self._light_and_response(response, detail)
        covariance = (matrix * (self._shares @ light)) @ matrix.T
        return self._after_aligning(covariance, (light * (self.matched @ matrix)) @ matrix.T)

    def timing_variance(self, response: Response, area: float) -> float:
        light, matrix = self._light_and_response(response)
        shot = np.sum(light * (self.matched @ matrix) ** 2, axis=1)
        noise = np.sum(self.matched @ self.plain_noise * self.matched, axis=1)
        return float(self._shares @ (noise + np.maximum(area * shot, 0.0)))

    def others(self, time_variance: float) -> Floats:
        # Hermite's series, which is exact for Gaussian jitter of any size.
        time = self._outer(1, 1) + time_variance / 2 * self._outer(2, 2)
        time += time_variance**2 / 6 * self._outer(3, 3)
        walk = self._outer(0, 1) + self._outer(1, 0)
        # Coarse ADC steps add more noise to a pulse than to the baseline.
        white = np.diag(np.clip(20 * self.mean(0) / self.mean(0).max(), 0.0, 1.0))
        if self._aligned:
            time, walk = 0 * time, 0 * walk
        return np.stack([self._outer(0, 0), time, walk, self.noise, white * self._coarse])


class _Weighted:
    """Turns covariances into vectors whose errors are about independent and of unit size."""

    def __init__(self, expected: Floats, ignored: list[Floats], shots: int) -> None:
        values, vectors = np.linalg.eigh(expected)
        whitening = vectors.T / np.sqrt(np.maximum(values, 1e-9 * values[-1]))[:, None]
        directions = whitening @ np.transpose(ignored)
        kept = linalg.null_space((directions / np.linalg.norm(directions, axis=0)).T, 1e-6)
        self._whitening = kept.T @ whitening
        self._rows, self._columns = np.triu_indices(len(self._whitening))
        self._factors = np.sqrt(np.where(self._rows == self._columns, shots / 2, shots))

    def __call__(self, covariance: Floats) -> Floats:
        white = self._whitening @ covariance @ self._whitening.T
        return np.asarray(white[..., self._rows, self._columns] * self._factors)


def fit_shot_noise(
    moments: Moments,
    layout: Layout,
    pulse: MeanPulse,
    noise: Noise,
    autocovariance: Floats,
    start: Response,
) -> ShotNoise:
    """``autocovariance`` is that of ``noise``."""
    terms = _Terms(moments, layout, pulse, autocovariance, noise.rms.value < noise.step)
    measured = np.average(moments.covariances, axis=0, weights=moments.counts)
    height = terms.mean(0).max()
    edge_variance = float(np.sum(terms.mean(1) ** 2) / np.sum(terms.mean(2) ** 2))
    excess = max(float(np.diag(measured - terms.noise).max()), 0.0)
    response, values = start, np.zeros(6)
    values[_SHOT] = 0.5 * excess / np.diag(terms.shot(start)).max()
    values[_ENERGY] = 0.5 * excess / height**2
    for steps in (0, 8, 4):
        if steps:
            terms.clean(response)
        others = terms.others(float(np.clip(values[_TIME], 0.0, edge_variance)))
        # Pickup in the mean makes the light negative in places, but weights must stay positive.
        sizes, directions = np.linalg.eigh(max(values[_SHOT], 0.0) * terms.shot(response))
        shot = (directions * np.abs(sizes)) @ directions.T
        expected = (
            terms.plain_noise + shot + np.tensordot(np.maximum(values[1:3], 0), others[:2], 1)
        )
        # No response is right to its last detail, so the weakest directions must not dominate.
        least = 0.003 * np.diag(shot).max() + 0.01 * terms.noise[0, 0] + max(values[_WHITE], 0.0)
        expected += least * np.eye(len(shot)) + 0.1 * np.diag(np.diag(shot))
        weigh = _Weighted(expected, terms.ignored, moments.shots)
        data, fixed = weigh(measured - terms.noise), weigh(others)
        response = _fit(terms, weigh, data, fixed, response, steps)
        rows = np.vstack([weigh(terms.shot(response)), fixed])
        values = _solver(rows) @ data

    slopes = values[_SHOT] * derivatives(lambda h: weigh(terms.shot(h)), response, rows[0])
    signal_part = values[_SHOT] * terms.shot(response) + np.tensordot(values[1:3], others[:2], 1)
    share = terms.mean(0) / height
    compressed = weigh(-(share[:, None] + share) * signal_part / 2)
    blocks = weigh(moments.covariances - measured)
    residual = data - values @ rows
    chance = scatter(blocks, moments.counts) ** 2
    unexplained = max(residual @ residual - chance.sum() - 4 * np.sqrt(2 * chance @ chance), 0.0)
    # The noise that was taken off has an error of its own.
    inflation = (1 + 0.3 * moments.shots * layout.width / noise.samples) ** 0.5

    def errors(jacobian: Floats) -> tuple[Floats, Floats]:
        precision = np.zeros(len(jacobian))
        precision[6 : 6 + len(slopes)] = response.widths**-2.0
        inverse = _inverse(jacobian @ jacobian.T + np.diag(precision))
        solver = inverse @ jacobian
        statistical = inflation * scatter(blocks @ solver.T, moments.counts)
        from_prior = inverse**2 @ precision
        total = np.sqrt(statistical**2 + from_prior)
        rescale = total / np.sqrt(np.maximum(np.diag(inverse), 1e-300))
        return solver, inverse * np.outer(rescale, rescale)

    sensitivity, covariance = errors(np.vstack([rows, slopes]))
    solver, widened = errors(np.vstack([rows, slopes, compressed]))
    from_misfit = 0.3 * unexplained**0.5 * np.linalg.norm(sensitivity, axis=1)
    # The response hides the light's finest detail, which matters for a short pulse.
    smoother = values[_SHOT] * (weigh(terms.shot(response, detail=0.8)) - rows[0])
    from_misfit = np.hypot(from_misfit, 0.5 * sensitivity @ smoother)
    fitted = [
        Measured(float(values[term]), covariance[term, term] ** 0.5).widened(from_misfit[term])
        for term in (_SHOT, _ENERGY, _TIME)
    ]
    misfit = float(unexplained**0.5 / np.linalg.norm(weigh(terms.noise) + values @ rows))
    # The last term allows for a response outside the family.
    covariance[6:7, 6:7] += (1.5 * misfit) ** 2 + 0.003**2
    compression = Measured(float(solver[-1] @ residual), float(widened[-1, -1] ** 0.5))
    if abs(compression.value) > 2.5 * compression.stderr:
        fitted[_SHOT] = fitted[_SHOT].widened(compression.value * values[_SHOT])
    return ShotNoise(
        area=fitted[_SHOT],
        energy_variance=fitted[_ENERGY],
        time_variance=fitted[_TIME].scaled(1 / (1 + max(values[_ENERGY], 0.0))),
        timing_variance=terms.timing_variance(response, values[_SHOT]),
        response=replace(response, covariance=covariance[6:, 6:]),
        compression=compression,
        misfit=misfit,
    )


def _fit(
    terms: _Terms, weigh: _Weighted, data: Floats, fixed: Floats, start: Response, steps: int
) -> Response:
    solver = _solver(fixed)
    rest = data - (solver @ data) @ fixed

    def misfit(response: Response) -> Floats:
        shot = weigh(terms.shot(response))
        shot -= (solver @ shot) @ fixed
        return np.asarray(rest - shot * max(shot @ rest / (shot @ shot + 1e-300), 0.0))

    return fit_response(misfit, [start], steps)


def _inverse(normal: Floats) -> Floats:
    """A term that the data do not see gets a huge error, where a pseudo-inverse would give none."""
    sizes = np.sqrt(np.maximum(np.diag(normal), 1e-100))
    scales = np.outer(sizes, sizes)
    return np.asarray(np.linalg.inv(normal / scales + 1e-10 * np.eye(len(normal))) / scales)


def _solver(rows: Floats) -> Floats:
    return np.asarray(_inverse(rows @ rows.T) @ rows)
