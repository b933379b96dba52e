import numpy as np
import pytest
from scipy import stats

from apdbench.analysis import theory
from apdbench.analysis._core.errors import InputError

SHOTS = 100_000
RECEIVER = theory.Receiver(n0_a2_per_hz=3.0, zeta=0.4, dark_rate_hz=0.5, charge_c=1.0)
RATE = np.array([1.5, 6.5, 3.5, 0.5])
WEIGHTS = np.array([0.5, 1.0, 0.8, -0.1])
DT = 0.5


def correlations(rate, seed):
    random = np.random.default_rng(seed)
    electrons = random.poisson(rate * DT, (SHOTS, 4))
    charge = electrons + random.negative_binomial(electrons + 1e-12, 1 / RECEIVER.gain)
    return (charge + random.normal(0, np.sqrt(1.5 * DT), charge.shape)) @ WEIGHTS


def sampled(events):
    return pytest.approx(events.mean(), abs=4 * events.std() / np.sqrt(SHOTS))


def test_error_probabilities_agree_with_monte_carlo_and_respect_the_bounds():
    dark, lit = correlations(np.full(4, 0.5), 1), correlations(RATE, 2)
    false_alarm = theory.false_alarm_probability(WEIGHTS, RECEIVER, threshold=4, dt_s=DT)
    miss = theory.miss_probability(WEIGHTS, RATE, RECEIVER, threshold=4, dt_s=DT)
    assert false_alarm == sampled(dark > 8)
    assert miss == sampled(lit <= 8)
    assert false_alarm < np.exp(-2 * theory.false_alarm_exponent(WEIGHTS, RECEIVER, threshold=4))
    assert miss < np.exp(-2 * theory.miss_exponent(WEIGHTS, RATE, RECEIVER, threshold=4))
    anomaly = theory.anomaly_probability(WEIGHTS, RATE, RECEIVER, dt_s=DT, bins=4)
    assert anomaly / 3 == sampled(dark > lit)


def test_false_alarms_without_dark_current_are_gaussian():
    receiver = theory.Receiver(n0_a2_per_hz=1e-23)
    sigma = np.sqrt(1e-23 * 1e-9 * WEIGHTS @ WEIGHTS / 2)
    found = theory.false_alarm_probability(WEIGHTS, receiver, threshold=7 * sigma / 4e-9, dt_s=1e-9)
    assert found == pytest.approx(stats.norm.sf(7), rel=1e-6)


def test_the_miss_exponent_is_the_limit_for_long_pulses():
    exponent = theory.miss_exponent(WEIGHTS, RATE, RECEIVER, threshold=4)
    miss = theory.miss_probability(WEIGHTS, RATE, RECEIVER, threshold=4, dt_s=400)
    assert -np.log(miss) / 1600 == pytest.approx(exponent, rel=0.02)


@pytest.mark.parametrize("zeta", [1e-3, 0.1, 50, np.inf])
@pytest.mark.parametrize("n0", [1e-6, 1e6])
def test_extreme_receivers_give_probabilities(zeta, n0):
    receiver = theory.Receiver(n0_a2_per_hz=n0, zeta=zeta, charge_c=1.0)
    rate = np.array([0, 4, 2, 0])
    anomaly = theory.anomaly_probability([0, 1, 1, 0], rate, receiver, dt_s=1, bins=2)
    # At best a pulse is lost half the times that it has no photoelectron.
    assert 0.99 * np.exp(-6) / 2 <= anomaly <= 0.5


def test_likelihood_ratio_is_that_of_two_gaussians():
    y = np.array([0.3, 2.0, -1.0, 0.7])
    sigma = np.sqrt(1.5 / DT)
    expected = (stats.norm.logpdf(y, RATE, sigma) - stats.norm.logpdf(y, 0, sigma)).sum()
    assert theory.log_likelihood_ratio(y, RATE, RECEIVER, dt_s=DT) == pytest.approx(expected)


def test_rate_from_power_matches_the_responsivity_rule():
    # An ideal diode gives 1 A/W at 1239.84 nm.
    rate = theory.photoelectron_rate(
        [0, 1e-6], wavelength_m=1239.84e-9, quantum_efficiency=0.5, dark_rate_hz=100
    )
    assert rate == pytest.approx([100, 0.5e-6 / 1.602177e-19], rel=1e-5)
    with pytest.raises(InputError, match="quantum efficiency is 80"):
        theory.photoelectron_rate(1, wavelength_m=1e-6, quantum_efficiency=80)
