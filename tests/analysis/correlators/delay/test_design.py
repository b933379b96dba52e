"""Predictions against closed forms, and what a design says about itself."""

from dataclasses import replace

import numpy as np
import pytest

from apdbench.analysis._core import Flag
from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.model import ReceiverModel
from apdbench.analysis._core.settings import LEVEL, METHODS, PFA
from apdbench.analysis._correlators.delay.bank import delay_bank, delay_bound_s
from apdbench.analysis._correlators.delay.window import PulseWindow
from apdbench.analysis._correlators.designs import design
from apdbench.analysis._kernel import process
from apdbench.sim_backend import SimulatedBench
from tests.analysis.correlators.delay.support import draw, exact_calibration

DT_S = 1e-9
ONE = np.ones(1)


def ideal_receiver(sigma, photoelectrons, noise, excess_noise=2.0):
    """A Gaussian pulse on an impulse response with white noise. Units: samples, photoelectrons."""
    times = np.arange(-8 * sigma, 8 * sigma + 1)
    counts = photoelectrons * np.exp(-0.5 * (times / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    return ReceiverModel(
        dt_s=DT_S,
        unit="V",
        points=40 * sigma,
        t0_s=0.0,
        polarity=1,
        baseline=0.0,
        oversampling=1,
        pulse=counts,
        peak_index=8 * sigma,
        arrival_s=20 * sigma * DT_S,
        counts=counts,
        response=ONE,
        response_origin=0,
        gain_law="gamma",
        gain=1.0,
        excess_noise=excess_noise,
        dark_rate_hz=0.0,
        noise_autocovariance=noise * ONE,
    )


@pytest.fixture(scope="module")
def calibration():
    return exact_calibration(SimulatedBench())


@pytest.mark.parametrize("sigma", [12, 300], ids=["every tap free", "knots"])
@pytest.mark.parametrize("noise_share", [10.0, 0.3, 0.03])
def test_errors_are_the_papers_for_an_ideal_receiver(sigma, noise_share):
    model = ideal_receiver(sigma, 1e6, noise_share * 1e6 / sigma)
    rate, floor = model.counts, model.noise_autocovariance[0] / model.excess_noise
    slope = -rate * (np.arange(len(rate)) - model.peak_index) / sigma**2
    best = model.excess_noise / np.sum(slope**2 / (floor + rate))
    matched = model.excess_noise * np.sum((floor + rate) * slope**2) / np.sum(slope**2) ** 2
    window = PulseWindow(model)
    assert delay_bound_s(window, ONE) / DT_S == pytest.approx(best**0.5, rel=0.01)
    optimal = delay_bank(window, "optimal", 1.0)
    assert optimal.error_s(ONE) / DT_S == pytest.approx(best**0.5, rel=0.01)
    usual = delay_bank(window, "matched", 1.0)
    assert usual.error_s(ONE) / DT_S == pytest.approx(matched**0.5, rel=0.002)


def test_delay_correlator_is_the_papers_logarithm(calibration):
    model = ideal_receiver(12, 1e4, 200.0)
    times_s, correlator = design(replace(calibration, model=model)).delay_correlator()
    rate = np.interp(times_s / DT_S, np.arange(-96, 97), model.counts)
    logarithm = np.log1p(rate * model.excess_noise / 200.0)
    assert correlator == pytest.approx(logarithm / logarithm.max(), abs=0.02)
    assert np.abs(correlator - rate / rate.max()).max() > 0.1


def test_dark_current_times_like_thermal_noise():
    dark = replace(ideal_receiver(12, 1e4, 10.0), dark_rate_hz=45 / DT_S)
    thermal = ideal_receiver(12, 1e4, 100.0)
    bounds = [delay_bound_s(PulseWindow(model), ONE) for model in (dark, thermal)]
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-3)


def test_bound_on_the_reference_bench(calibration):
    assert design(calibration).delay_bound_at([1, 10]) == pytest.approx([92.6e-12, 27.5e-12], 0.003)


@pytest.mark.parametrize("method", METHODS[:4])
def test_no_method_is_predicted_to_beat_the_bound(calibration, method):
    levels = np.geomspace(0.01, 100, 9)
    designed = design(calibration, method=method)
    assert (designed.delay_error_at(levels) > 0.999 * designed.delay_bound_at(levels)).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("level", "noise"), [(1e-6, 1e6), (1e6, 1e-6), (1.0, 1e-6)])
def test_extremes_stay_finite(method, level, noise):
    bank = delay_bank(PulseWindow(ideal_receiver(2, 100, noise)), method, level)
    for table in (bank.delay_weights, bank.stderr, bank.bias, bank.distortion_limits):
        assert np.isfinite(table).all()


def test_detection_and_delay_correlators_differ(calibration):
    designed = design(calibration)
    times_s, detection = designed.detection_correlator()
    delay = np.interp(times_s, *designed.delay_correlator())
    assert np.abs(detection / detection.max() - delay).max() > 0.1


def test_curves_pass_through_the_designs_own_point(calibration):
    designed = design(calibration, level=0.12, pfa=1e-4)
    assert designed.miss_probability_at([0.12]) == pytest.approx(designed.miss_probability, 0.02)
    assert designed.roc([1e-4]) == pytest.approx(designed.miss_probability, 0.02)
    assert designed.sensitivity(1 - designed.miss_probability) == pytest.approx(0.12, 0.02)


def test_a_narrow_gate_lowers_the_threshold_wherever_it_lies(calibration):
    whole, narrow, elsewhere = (
        design(calibration, gate_s=gate, method="matched").threshold
        for gate in (None, (48e-9, 53e-9), (3e-6, 3.005e-6))
    )
    assert narrow < whole - 0.3
    assert elsewhere == pytest.approx(narrow, abs=0.03)


@pytest.mark.parametrize(
    ("parameters", "dt_s", "words"),
    [
        ({"photoelectrons": 100}, 0.4e-9, "so weak"),
        ({"pulse_shape": "gaussian", "pulse_sigma_s": 50e-12}, 1e-9, "sample faster"),
        ({"pulse_shape": "rectangular", "pulse_length_s": 20e-9}, 0.4e-9, "flat top"),
    ],
)
def test_warns_of_pulses_that_cannot_be_timed_as_stated(calibration, parameters, dt_s, words):
    doubtful = exact_calibration(SimulatedBench(**parameters), dt_s=dt_s)
    assert any(words in warning for warning in design(doubtful, method="matched").warnings)
    assert design(calibration, method="matched").warnings == ()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "cfd"}, "choose from optimal"),
        *(({"level": level}, "level") for level in (0, -1, np.nan, np.inf, "1")),
        *(({"pfa": pfa}, "false-alarm") for pfa in (0, 1, np.nan)),
        *(({"gate_s": gate}, "gate") for gate in ((2, 1), (0, np.nan), 5, (1, 2, 3), "12")),
    ],
)
def test_bad_options_are_named(calibration, options, words):
    with pytest.raises(InputError, match=words):
        design(calibration, **options)


def test_a_path_is_not_a_calibration():
    with pytest.raises(InputError, match="load_calibration"):
        design("cal.json")


@pytest.mark.parametrize("level", [LEVEL.low, LEVEL.high])
@pytest.mark.parametrize("pfa", [PFA.low, PFA.high])
def test_shots_far_from_an_extreme_level_keep_their_own_and_are_flagged(calibration, level, pfa):
    shots, _ = draw(SimulatedBench(seed=1), 20)
    found = process(shots, design(calibration, level=level, pfa=pfa, method="matched"))
    assert found.level.mean() == pytest.approx(1, abs=0.1)
    assert (found.flags & Flag.UNRESOLVED).all()
