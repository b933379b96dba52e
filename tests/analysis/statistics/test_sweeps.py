"""The fits, on points made from closed forms with known errors."""

import numpy as np
import pytest
from scipy import optimize, stats

from apdbench.analysis._core.estimate import Estimate
from apdbench.analysis._correlators.detection.design import design_detector
from apdbench.analysis._statistics import sweeps as _sweeps
from apdbench.sim_backend import SimulatedBench
from tests.analysis.support_truth import truth_model

GAINS = np.array([10.0, 20, 40, 70, 100, 150, 220])


def excess(gains, k):
    # McIntyre's own form, not the one that the fit uses.
    return gains * (1 - (1 - k) * ((gains - 1) / gains) ** 2)


def points(rng, excesses, count=1000, error=0.03):
    noise = np.exp(rng.normal(0, error, len(excesses)) + rng.normal(0, 0.02))
    return [Estimate(value, error * value) for value in count / excesses * noise]


def assert_honest(deviations):
    """Errors in standard errors have mean 0 and spread 1, to 4 standard errors of each."""
    assert abs(np.mean(deviations)) < 4 / len(deviations) ** 0.5
    assert abs(np.std(deviations) - 1) < 4 / (2 * len(deviations)) ** 0.5


@pytest.mark.parametrize(("k", "gains"), [(0.02, GAINS), (0.45, np.geomspace(1.3, 20, 7))])
def test_k_and_the_gain_come_with_honest_errors(k, gains):
    rng, deviations = np.random.default_rng(1), []
    for _ in range(60):
        fit = _sweeps.fit_gain_law(1000 * gains, points(rng, excess(gains, k)))
        found = fit.ionization_ratio, fit.photoelectrons, fit.gains[-1], fit.excess_noises[-1]
        truths = k, 1000, gains[-1], excess(gains, k)[-1]
        deviations.append([(e.value - t) / e.stderr for e, t in zip(found, truths, strict=True)])
    for each in np.transpose(deviations):
        assert_honest(each)


def test_known_light_sharpens_k():
    measured = points(np.random.default_rng(2), excess(GAINS, 0.02))
    free = _sweeps.fit_gain_law(1000 * GAINS, measured).ionization_ratio
    fit = _sweeps.fit_gain_law(1000 * GAINS, measured, photoelectrons=1000)
    assert fit.photoelectrons.given
    assert fit.ionization_ratio.value == pytest.approx(0.02, abs=3 * fit.ionization_ratio.stderr)
    assert fit.ionization_ratio.stderr < 0.9 * free.stderr


@pytest.mark.parametrize(
    ("gains", "excesses", "reason"),
    [
        (GAINS[:2], excess(GAINS[:2], 0.02), "fewer than 3"),
        (GAINS + 900, excess(GAINS + 900, 0.02), "wider range"),
        (GAINS, np.full(7, 1.1), "cannot tell the gain law"),
        (GAINS, 2 + (GAINS / 60) ** 3, "does not fit"),
    ],
)
def test_what_the_sweep_cannot_tell_is_unknown(gains, excesses, reason):
    fit = _sweeps.fit_gain_law(1000 * gains, points(np.random.default_rng(3), excesses))
    for each in (fit.ionization_ratio, fit.photoelectrons, *fit.gains):
        assert (each.value, reason in each.reason) == (None, True)


def test_a_stated_law_bounds_a_k_of_0_and_skips_a_missing_point():
    measured = [Estimate(None), *points(np.random.default_rng(4), excess(GAINS, 0))]
    fit = _sweeps.fit_gain_law(np.append(np.nan, 1000 * GAINS), measured, law_is_known=True)
    assert 0 < fit.ionization_ratio.at_most < 0.002
    assert fit.gains[0].value is None
    assert fit.gains[-1].value == pytest.approx(220, rel=0.1)


def test_the_sweeps_gain_law_restores_the_true_sensitivity():
    with SimulatedBench(dark_rate_hz=1e8) as bench:
        true = truth_model(bench, points=200, t0_s=20e-9, oversampling=2)
    guessed = _sweeps.with_gain_law(true, 500, 50, 2)
    restored = _sweeps.with_gain_law(guessed, true.counts.sum(), true.gain, true.excess_noise)
    dark_power = [m.dark_rate_hz * m.excess_noise * m.response.sum() ** 2 for m in (true, guessed)]
    assert dark_power[0] == pytest.approx(dark_power[1], rel=1e-9, abs=0)
    levels = [design_detector(m, method="matched").sensitivity() for m in (true, restored)]
    assert levels[1] == pytest.approx(levels[0], rel=0.01)


def test_the_best_bias_tells_of_ties_and_of_the_end():
    biases, errors = np.array([-100.0, -120, -140, -150, -155]), np.full(5, 0.02)
    best, index = _sweeps.best_bias(biases, np.array([np.nan, 2, 1.03, 1, 1.5]), errors)
    assert (best.value, best.stderr, index) == (-150, 5, 3)
    assert "from -150 V to -140 V" in best.basis[1]
    assert _sweeps.best_bias(biases, -1 / biases, errors)[0].basis[-1].code == "edge-of-sweep"


def test_the_crossing_is_within_its_error_or_unknown():
    def detected(attenuation_db):
        light = 80 * 10 ** (-attenuation_db / 10)
        return stats.norm.cdf((light - 5.7) / (1 + 0.4 * light) ** 0.5)

    true_db = optimize.brentq(lambda at: detected(at) - 0.9, 0, 20)
    rng = np.random.default_rng(6)
    for spacing_db in (0.5, 2, 5):
        deviations = []
        for _ in range(50):
            settings = np.arange(rng.uniform(0, spacing_db), 20, spacing_db)
            found = _sweeps.crossing_db(settings, rng.binomial(1000, detected(settings)), 1000, 0.9)
            deviations.append((found.value - true_db) / found.stderr)
        assert 0.2 < np.mean(np.square(deviations)) ** 0.5 < 1.4
    assert "more" in _sweeps.crossing_db(np.arange(3.0), np.full(3, 100), 100, 0.9).reason


def test_linearity_matches_a_polynomial_fit_and_has_honest_errors():
    rng, set_s, errors_s = (
        np.random.default_rng(7),
        np.linspace(1e-6, 1.01e-6, 9),
        np.full(9, 2e-12),
    )
    bent_s = 3e-9 + 1.002 * set_s + 50e-12 * (np.arange(9) == 4)
    line = _sweeps.fit_linearity(set_s, bent_s, errors_s)
    assert line.slope.value == pytest.approx(np.polyfit(set_s, bent_s, 1)[0], rel=1e-9)
    assert line.nonlinearity_s.value * 1e12 == pytest.approx(50 * 8 / 9)
    slopes = [
        _sweeps.fit_linearity(set_s, rng.normal(set_s, errors_s), errors_s).slope
        for _ in range(150)
    ]
    assert_honest([(each.value - 1) / each.stderr for each in slopes])
    assert _sweeps.fit_linearity(set_s, set_s * np.nan, errors_s).slope.value is None
