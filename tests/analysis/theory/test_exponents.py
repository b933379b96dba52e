import doctest
import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize

from apdbench.analysis import theory
from apdbench.analysis._core.errors import InputError
from apdbench.analysis.theory._comparison import compare

INF = math.inf
RATE = np.array([0.0, 0.3, 2.0, 9.0, 4.0, 0.0])


def unit_charge(n0, zeta=INF, dark=0.0):
    return theory.Receiver(n0_a2_per_hz=n0, zeta=zeta, dark_rate_hz=dark, charge_c=1.0)


# Both tables come from direct numerical optimisation of the paper's formulas.
@pytest.mark.parametrize(
    ("zeta", "theta", "optimal", "lower_weight", "optical_matched", "matched"),
    [
        (INF, 1, 4.395119, 1.99987, 4.280426, 4.214454),
        (INF, 8, 1.430258, 0.98542, 1.005541, 1.412473),
        (INF, 16, 0.236147, 0.59674, 0.018126, 0.235392),
        (0.1, 10, 3.549161, 1.61877, 3.380019, 3.440955),
        (0.1, 80, 0.951347, 0.97079, 0.661007, 0.939095),
        (0.1, 160, 0.168244, 0.61859, 0.023914, 0.167611),
    ],
)
def test_the_papers_examples(zeta, theta, optimal, lower_weight, optical_matched, matched):
    found = compare([1, 10], unit_charge(1e-4, zeta), theta**2 / 1e-3, 10)
    assert [each.miss_exponent for each in found.values()] == pytest.approx(
        [optimal, optical_matched, matched], abs=1e-6
    )
    assert found["optimal"].weights[0] == pytest.approx(lower_weight, abs=1e-5)
    assert [each.threshold for each in found.values()] == pytest.approx([theta] * 3)


@pytest.mark.parametrize(
    ("zeta", "n0", "optimal", "ratio", "matched"),
    [
        (INF, 1e-4, 2.345826, 0.36084, 2.299250),
        (INF, 1, 1.852144, 0.27609, 1.834247),
        (0.1, 1e-4, 0.762964, 0.42783, 0.733412),
        (0.1, 100, 0.670771, 0.36871, 0.652071),
    ],
)
def test_exponents_with_dark_current(zeta, n0, optimal, ratio, matched):
    found = compare([1.5, 10.5], unit_charge(n0, zeta, 0.5), 1.0, 1.0)
    assert found["optimal"].miss_exponent == pytest.approx(optimal, abs=1e-6)
    assert found["matched"].miss_exponent == pytest.approx(matched, abs=1e-6)
    assert np.divide(*found["optimal"].weights) == pytest.approx(ratio, abs=1e-5)


@pytest.mark.parametrize("zeta", [1e-3, 0.1, 3.0, INF])
def test_p_zeta_inverts_the_papers_b(zeta):
    x = np.array([0.0, 1e-6, 0.02, 1.0, 30.0])
    b = x * np.exp(x)
    if zeta < INF:
        b = x * np.expm1(x + zeta) ** 2 / (np.exp(x + zeta) * np.expm1(zeta))
    assert theory.p_zeta(b, zeta=zeta) == pytest.approx(x, rel=1e-9)


@pytest.mark.parametrize("zeta", [0.1, INF])
def test_the_general_solver_gives_the_closed_form_without_dark_current(zeta):
    receiver, theta = unit_charge(0.05, zeta), 1.5

    def closed_form(log_c):
        weights = theory.p_zeta(math.exp(log_c) * RATE, zeta=zeta)
        return weights / np.sqrt(np.mean(weights**2))

    best = optimize.minimize_scalar(
        lambda log_c: -theory.miss_exponent(closed_form(log_c), RATE, receiver, threshold=theta),
        bounds=(-8, 8),
    )
    solved = theory.optimal_correlator(RATE, receiver, fa_exponent=theta**2 / 0.05)
    assert solved == pytest.approx(closed_form(best.x), abs=1e-4)


def test_dark_current_gives_the_logarithm_only_without_thermal_noise():
    rate = RATE + 0.5
    logarithm = np.log(rate / 0.5) / np.sqrt(np.mean(np.log(rate / 0.5) ** 2))
    quiet, noisy = (
        theory.optimal_correlator(rate, unit_charge(n0, dark=0.5), fa_exponent=0.3)
        for n0 in (1e-9, 10)
    )
    assert quiet == pytest.approx(logarithm, abs=1e-6)
    assert np.abs(noisy - logarithm).max() > 0.1


def test_a_pulse_too_weak_for_an_exponent_gets_the_matched_correlator():
    receiver = unit_charge(1.0, 0.5)
    weights = theory.optimal_correlator(RATE, receiver, fa_exponent=1e6)
    assert weights == pytest.approx(theory.matched_correlator(RATE))
    assert theory.miss_exponent(weights, RATE, receiver, threshold=1e3) == 0


def test_false_alarms_without_dark_current_depend_on_power_alone():
    exponent = theory.false_alarm_exponent([3, -1], unit_charge(0.2, 0.1), threshold=2)
    assert exponent == pytest.approx(2**2 / (0.2 * 5))


def test_si_units_give_the_same_exponents_as_unit_charge():
    q = 1.602176634e-19
    si = theory.Receiver(n0_a2_per_hz=100 * q**2, zeta=0.1, dark_rate_hz=0.5)
    found = compare([1.5, 10.5], si, 1.0, 1.0)["optimal"]
    assert found.miss_exponent == pytest.approx(0.670771, abs=1e-6)
    assert theory.false_alarm_exponent(found.weights, si, threshold=found.threshold) == (
        pytest.approx(1)
    )


def test_shot_noise_costs_exponent_unless_thermal_noise_dominates():
    def share(n0):
        arguments = (RATE, RATE, unit_charge(n0, 0.5))
        return theory.miss_exponent(*arguments, threshold=5) / theory.gaussian_miss_exponent(
            *arguments, threshold=5
        )

    assert share(1) < 0.1
    assert share(1e7) == pytest.approx(1, abs=1e-4)


@settings(max_examples=40)
@given(
    zeta=st.sampled_from([1e-3, 0.1, 5, 800, INF]),
    log_n0=st.integers(-9, 9),
    dark=st.sampled_from([0, 1e-9, 0.01, 50]),
    fa_exponent=st.sampled_from([0, 1e-6, 0.5, 30, 1e9]),
)
def test_extreme_receivers_stay_finite_and_none_beats_the_optimum(zeta, log_n0, dark, fa_exponent):
    found = compare(RATE + dark, unit_charge(10.0**log_n0, zeta, dark), fa_exponent, 1.0)
    for each in found.values():
        assert np.isfinite([*each.weights, each.threshold]).all()
        assert 0 <= each.miss_exponent <= found["optimal"].miss_exponent * (1 + 1e-6) + 1e-12
    assert found["optimal"].miss_exponent <= np.mean(RATE + dark)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: unit_charge(0), "N0 is 0"),
        (lambda: unit_charge(math.nan), "N0 is nan"),
        (lambda: unit_charge(1, zeta=0), "zeta is 0"),
        (lambda: unit_charge(1, dark=-1), "dark rate is -1"),
        (lambda: theory.matched_correlator([1, -1]), "cannot be negative"),
        (lambda: theory.matched_correlator([0, 0]), "zero throughout"),
        (lambda: theory.matched_correlator([]), "one row"),
        (lambda: theory.matched_correlator([1, INF]), "not finite"),
        (lambda: theory.matched_correlator(["a"]), "as numbers"),
        (lambda: theory.matched_correlator([1], power=0), "power is 0"),
        (lambda: compare([0.1, 2], unit_charge(1, dark=0.5), 1, 1), "include the dark rate"),
        (lambda: compare([0.5], unit_charge(1, dark=0.5), 1, 1), "add the pulse"),
        (lambda: compare([1], unit_charge(1), -1, 1), "exponent is -1"),
        (lambda: theory.miss_exponent([1], [1, 2], unit_charge(1), threshold=1), "same times"),
        (lambda: theory.false_alarm_exponent([1], unit_charge(1), threshold=INF), "threshold"),
    ],
)
def test_illegal_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_packages_example_runs():
    assert doctest.testmod(theory) == (0, 4)
