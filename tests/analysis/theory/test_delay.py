import numpy as np
import pytest
from scipy import linalg

from apdbench.analysis import theory
from apdbench.analysis._core.errors import InputError

DT = 0.02
TIMES = DT * np.arange(-400, 401)
PULSE = 2000 * np.exp(-(TIMES**2) / 2) / np.sqrt(2 * np.pi)


def receiver_with(n0, dark=0.0):
    return theory.Receiver(n0_a2_per_hz=n0, zeta=0.2, dark_rate_hz=dark, charge_c=1.0)


def test_a_gaussian_pulse_without_thermal_noise_meets_the_closed_forms():
    receiver = receiver_with(1e-12)
    best = theory.delay_correlator(PULSE, receiver, dt_s=DT)
    optimal, matched = (theory.delay_mse(w, PULSE, receiver, dt_s=DT) for w in (best, PULSE))
    assert optimal == pytest.approx(receiver.excess_noise / 2000, rel=1e-3)
    assert matched / optimal == pytest.approx(8 / (3 * np.sqrt(3)), rel=1e-3)


@pytest.mark.parametrize("n0", [1e-6, 1.0, 1e6])
def test_the_correlator_is_the_logarithm_also_where_the_rate_is_zero(n0):
    rate, receiver = np.where(np.abs(TIMES) < 3, PULSE, 0), receiver_with(n0)
    second_moment = (1 + np.exp(-0.2)) / (1 - np.exp(-0.2)) ** 2
    expected = np.log1p(2 * second_moment * rate / n0)
    assert theory.delay_correlator(rate, receiver, dt_s=DT) == pytest.approx(expected, abs=1e-9)


def test_dark_current_counts_as_thermal_noise():
    dark = receiver_with(1e3, dark=40)
    noisier = receiver_with(1e3 * (1 + 40 / dark.crossover_rate_hz))
    assert theory.delay_mse(PULSE, PULSE + 40, dark, dt_s=DT) == pytest.approx(
        theory.delay_mse(PULSE, PULSE, noisier, dt_s=DT)
    )


def test_a_white_covariance_changes_nothing():
    receiver = receiver_with(3e3)
    white = {"dt_s": DT, "noise_covariance_a2": np.eye(len(PULSE)) * 3e3 / 2 / DT}
    weights = theory.delay_correlator(PULSE, receiver, **white)
    assert weights == pytest.approx(theory.delay_correlator(PULSE, receiver, dt_s=DT), abs=1e-9)
    assert theory.delay_mse(weights, PULSE, receiver, **white) == pytest.approx(
        theory.delay_mse(weights, PULSE, receiver, dt_s=DT)
    )


def test_mse_in_coloured_noise_agrees_with_monte_carlo():
    times, shots, dt = TIMES[::4], 3000, 4 * DT
    rate, receiver = 10 * PULSE[::4], receiver_with(2e4)
    envelope = 1 + 0.9 * np.tanh(times)
    covariance = 2e6 * linalg.toeplitz(np.exp(-((times + 8) ** 2))) * np.outer(envelope, envelope)
    covariance += np.eye(len(times)) * 1e4 / dt
    options = {"dt_s": dt, "noise_covariance_a2": covariance}
    random = np.random.default_rng(3)
    electrons = random.poisson(rate * dt, (shots, len(times)))
    gained = electrons + random.negative_binomial(electrons + 1e-12, 1 / receiver.gain)
    y = gained / dt + random.multivariate_normal(0 * times, covariance, shots, method="cholesky")

    errors = []
    for weights in (theory.delay_correlator(rate, receiver, **options), rate):
        padded = np.pad(weights, 3, mode="edge")
        output = np.stack([y @ padded[3 - lag :][: len(times)] for lag in (-1, 0, 1)])
        delays = dt * (output[0] - output[2]) / (2 * (output[0] - 2 * output[1] + output[2]))
        predicted = theory.delay_mse(weights, rate, receiver, **options)
        assert delays.var() == pytest.approx(predicted, rel=4 * np.sqrt(2 / shots))
        assert abs(delays.mean()) < 4 * np.sqrt(predicted / shots)
        errors.append(predicted)
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize(
    ("weights", "rate", "options", "cause"),
    [
        ([1, 2, 1], [3, 3, 3], {}, "constant"),
        ([2, 1, 2], [0, 3, 0], {}, "no peak"),
        ([1, 2, 1], [0, 3, 0], {"dt_s": 0}, "sample interval"),
        ([1, 2, 1], [0, 3, 0], {"noise_covariance_a2": np.eye(2)}, "3 by 3"),
        ([1, 2, 1], [0, 3, 0], {"noise_covariance_a2": -1e9 * np.eye(3)}, "positive definite"),
    ],
)
def test_illegal_input_names_its_cause(weights, rate, options, cause):
    with pytest.raises(InputError, match=cause):
        theory.delay_mse(weights, rate, receiver_with(1.0), **{"dt_s": 1.0, **options})
