"""Estimates against the simulator's truth, and their error bars against their scatter."""

import numpy as np
import pytest
from scipy import linalg, signal
from scipy.integrate import trapezoid

from apdbench.analysis._calibration.stages import calibrate
from apdbench.sim_backend import SimulatedBench
from tests.analysis.calibration.support import (
    ACCURACY_CASES,
    JITTERY,
    KNOWN,
    SINGLE_PHOTONS,
    assert_covers,
    calibrated,
    capture,
    rate_error,
)
from tests.analysis.calibration.support_benches import random_bench, scores

pytestmark = pytest.mark.usefixtures("no_sensitivity")


@pytest.mark.parametrize("case", list(ACCURACY_CASES)[:2])
def test_ten_thousand_shots_recover_the_bench(case):
    draw = {"bits": 8, "trigger_phase": True}
    calibration, truth = calibrated(10_000, draw=draw, **JITTERY, **ACCURACY_CASES[case])
    for name in ("photoelectrons", "gain", "excess_noise", "n0_a2_per_hz", "bandwidth_hz"):
        assert_covers(calibration.estimates[name], getattr(truth, name), within=0.05)
    assert_covers(calibration.energy_jitter, 0.05, within=0.15)
    assert_covers(calibration.time_jitter_s, 100e-12, within=0.15)
    assert rate_error(calibration, truth) < 0.1
    assert calibration.rate.y.min() >= 0
    assert calibration.warnings == ()
    if case == "geometric law":
        assert_covers(calibration.zeta, -np.log(1 - 1 / 100))


def test_gain_and_rate_are_recovered_when_the_response_has_an_echo():
    calibration, truth = calibrated(5000, **JITTERY, **ACCURACY_CASES["10 % echo after 2 ns"])
    assert_covers(calibration.gain, 100, within=0.05)
    assert rate_error(calibration, truth) < 0.1


def test_error_bars_match_the_scatter_over_random_benches():
    found = [scores(*random_bench(seed, shots=1500)) for seed in range(8)]
    independent = ("gain", "n0_a2_per_hz", "time_jitter_s", "bandwidth_hz")
    values = np.array([each[name] for each in found for name in independent if name in each])
    assert len(values) >= 28
    # The rms of 28 standard normal values lies in this range 999 times in 1,000.
    assert 0.58 < np.sqrt(np.mean(values**2)) < 1.46


def test_empty_shots_count_single_photoelectrons_with_no_facts():
    calibration, _ = calibrated(4000, facts={}, **SINGLE_PHOTONS)
    assert_covers(calibration.photoelectrons, 1.0, within=0.1)
    assert "the charge spectrum and its empty shots" in calibration.photoelectrons.basis
    assert_covers(calibration.excess_noise, 1.1)
    assert calibration.gain.value is None


@pytest.mark.parametrize("seed", [6455, 6812])
def test_overlapping_peaks_are_not_counted_from_the_first_photoelectron(seed):
    # These benches' histograms alone are fitted best with 30 and 57 % too few.
    calibration, true = random_bench(seed)
    assert_covers(calibration.photoelectrons, true["photoelectrons"], within=0.15)


def test_a_count_that_chance_ripples_alone_suggest_is_withheld():
    assert random_bench(5435)[0].photoelectrons.value is None  # They suggest 3.5 ± 0.2 for 4.7.


@pytest.fixture(scope="module")
def steady():
    with SimulatedBench(seed=3) as bench:
        lit, dark = capture(bench, 4000), capture(bench, 4000, lit=False)
        return calibrate(lit, dark), bench.truth, capture(bench, 4000)


def test_the_model_reproduces_fresh_shots_without_any_fact(steady):
    calibration, truth, fresh = steady
    model, times = calibration.model, fresh.times_s()
    near = np.abs(times - truth.arrival_s - 4e-9) < 8e-9
    fine = model.arrival_s + model.fine_dt_s * (np.arange(len(model.pulse)) - model.peak_index)
    lags = model.fine_dt_s * (np.arange(len(model.response)) - model.response_origin)
    response = np.interp(times[near, None] - fine, lags, model.response, left=0, right=0)
    predicted = model.excess_noise * (response * model.counts) @ response.T
    predicted += linalg.toeplitz(model.noise_autocovariance[: near.sum()])
    measured = np.cov(fresh.values()[:, near].T)
    assert np.linalg.norm(measured - predicted) < 0.1 * np.linalg.norm(measured)
    assert np.abs(model.pulse - truth.mean_v(fine)).max() < 0.01 * truth.peak_v
    through = signal.convolve(model.counts, model.response)[model.response_origin :]
    assert np.abs(through[: len(fine)] - model.pulse).max() < 0.01 * truth.peak_v
    assert model.pulse.argmax() == model.peak_index
    assert abs(model.arrival_s - truth.arrival_s) < 4 * model.arrival_stderr_s < 40e-12


def test_the_curves_agree_with_their_models(steady):
    calibration, _, _ = steady
    charges, spectrum, rate = calibration.charges, calibration.spectrum, calibration.rate
    full = charges.fit > 10
    assert np.mean((charges.y - charges.fit)[full] ** 2 / charges.fit[full]) < 1.8
    assert np.median(np.abs(spectrum.y - spectrum.fit) / spectrum.stderr) < 1.5
    assert spectrum.y_unit == "V²/Hz"
    assert trapezoid(rate.y, rate.x) == pytest.approx(1, abs=0.01)


def test_no_jitter_gives_upper_limits_and_no_numbers(steady):
    calibration, _, _ = steady
    assert calibration.energy_jitter.value is None
    assert calibration.energy_jitter.at_most < 0.03
    assert calibration.time_jitter_s.at_most < 40e-12
    assert calibration.describe("time_jitter_s")[1].startswith("< ")


def test_the_skew_tells_dark_avalanches_from_thermal_noise():
    calibration, truth = calibrated(3000, dark_rate_hz=2e9, polarity=-1)
    assert_covers(calibration.dark_rate_hz, 2e9, within=0.3)
    assert_covers(calibration.n0_a2_per_hz, truth.n0_a2_per_hz, within=0.05)
    assert calibration.model.dark_rate_hz == pytest.approx(calibration.dark_rate_hz.value)


def test_thresholds_follow_background_light_that_the_shutter_blocks():
    with SimulatedBench(background_rate_hz=3e9) as bench:
        lit = capture(bench, 3000)
        bench.update(shutter_open=False)
        calibration = calibrate(lit, capture(bench, 3000), **KNOWN)
    assert_covers(calibration.n0_a2_per_hz, 9e-24)
    assert calibration.noise_rms.value == pytest.approx(lit.values()[:, :150].std(), rel=0.01)
    assert calibration.model.dark_rate_hz == pytest.approx(3e9, rel=0.3)
    assert "background light" in calibration.warnings[0]


def test_a_width_that_varies_is_not_taken_for_shot_noise_in_silence():
    calibration, true = random_bench(199)
    assert [warning.code for warning in calibration.warnings] == ["shape-varies"]
    assert_covers(calibration.effective_photoelectrons, true["effective_photoelectrons"])
