"""Telling shot noise from the laser's jitter by the covariance of the pulse's window.

With the mean pulse m = λ∗h, for a response h of unit area, the covariance is

    C + g ∫ λ(τ) h(t−τ) h(s−τ) dτ + r² m(t) m(s) + j² m′(t) m′(s)

where g is the area of one photoelectron's pulse times F. The terms are fitted by generalised
least squares, together with the shape of h.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from apdbench.analysis._calibration.fit.least_squares import derivatives, fit_response
from apdbench.analysis._calibration.fit.pulse import MeanPulse
from apdbench.analysis._calibration.fit.response import Response
from apdbench.analysis._calibration.fit.terms import Terms
from apdbench.analysis._calibration.moments import Measured, Noise, PulseMoments, scatter
from apdbench.analysis._calibration.survey import PulseLayout
from apdbench.analysis._core import Floats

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
        misfit: The covariance left unexplained, beyond chance, relative to the model's.
    """

    area: Measured
    energy_variance: Measured
    time_variance: Measured
    timing_variance: float
    response: Response
    compression: Measured
    misfit: float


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
    moments: PulseMoments,
    layout: PulseLayout,
    pulse: MeanPulse,
    noise: Noise,
    autocovariance: Floats,
    start: Response,
) -> ShotNoise:
    """``autocovariance`` is that of ``noise``."""
    terms = Terms(moments, layout, pulse, autocovariance, noise.rms.value < noise.step)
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
        least += 3e-4 * max(values[_ENERGY], 0.0) * height**2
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
    terms: Terms, weigh: _Weighted, data: Floats, fixed: Floats, start: Response, steps: int
) -> Response:
    solver = _solver(fixed)
    rest = data - (solver @ data) @ fixed

    def misfit(response: Response) -> Floats:
        shot = weigh(terms.shot(response))
        shot -= (solver @ shot) @ fixed
        return np.asarray(rest - shot * max(float(shot @ rest / (shot @ shot + 1e-300)), 0.0))

    return fit_response(misfit, start, steps)[1]


def _inverse(normal: Floats) -> Floats:
    """A term that the data do not see gets a huge error, where a pseudo-inverse would give none."""
    sizes = np.sqrt(np.maximum(np.diag(normal), 1e-100))
    scales = np.outer(sizes, sizes)
    return np.asarray(np.linalg.inv(normal / scales + 1e-10 * np.eye(len(normal))) / scales)


def _solver(rows: Floats) -> Floats:
    return np.asarray(_inverse(rows @ rows.T) @ rows)
