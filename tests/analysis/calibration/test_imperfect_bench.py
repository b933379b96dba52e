"""What real records bring: either the right answer, or none and a warning."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from apdbench import open_shots
from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.shots import Shots
from apdbench.sim_backend import SimulatedBench
from tests.analysis.calibration.support import JITTERY, KNOWN, assert_covers, calibrated, capture

pytestmark = pytest.mark.usefixtures("no_sensitivity")
SPREAD = {"delays_s": np.random.default_rng(0).uniform(-5e-9, 5e-9, 2000)}
HARMLESS = {
    "negative pulse on an offset": {"polarity": -1, "baseline_v": 0.1},
    "AC coupling": {"ac_coupling_hz": 2e6},
    "pickup": {"pickup_v": 3e-3},
    "flicker and wander": {"flicker_corner_hz": 1e7, "baseline_wander_v": 1e-3},
    "no dark capture": {"dark": False},
    "interpolated": {"interpolation": 2, "draw": {"dt_s": 0.2e-9, "points": 600}},
    "undersampled": {"draw": {"dt_s": 1e-9, "trigger_phase": True}},
    "delays spread over 10 ns": {"draw": SPREAD},
    "weak, with jitter and a reference": {
        "photoelectrons": 60,
        "time_jitter_s": 2e-9,
        "draw": {"reference": True},
    },
}


@pytest.mark.parametrize("case", HARMLESS)
def test_the_answer_is_still_right(case):
    calibration, truth = calibrated(**(JITTERY | HARMLESS[case]))
    assert_covers(calibration.gain, 100, within=0.15)
    assert_covers(calibration.photoelectrons, truth.photoelectrons, within=0.15)
    assert_covers(calibration.n0_a2_per_hz, 9e-24, within=0.15)
    spread = np.std(SPREAD["delays_s"]) if "spread" in case else 0.0
    assert_covers(calibration.time_jitter_s, np.hypot(truth.time_jitter_s, spread), within=0.25)
    assert calibration.model.polarity == HARMLESS[case].get("polarity", 1)
    assert calibration.model.pulse.max() == pytest.approx(abs(truth.peak_v), rel=0.05)


SPOILT = {
    "clipped": {"draw": {"bits": 8, "span_v": (-3e-3, 17e-3)}},
    "saturates": {"saturation_v": 0.02},
    "too weak to be aligned": {"photoelectrons": 40, "draw": SPREAD},
    "swings far below": {"pickup_v": 3e-3, "dark": False},
    "cuts the pulse off": {"draw": {"points": 190}},
    "cannot be told apart": {"ac_coupling_hz": 40e6},
    "too few": {"shots": 20},
}


@pytest.mark.parametrize("cause", SPOILT)
def test_a_spoilt_capture_gives_a_model_a_warning_and_no_gain(cause):
    calibration, _ = calibrated(**(JITTERY | SPOILT[cause]))
    assert calibration.gain.value is None
    assert cause in calibration.gain.reason
    assert any(cause in warning for warning in calibration.warnings)
    assert calibration.model.pulse.max() > 0


def test_an_undershoot_that_fills_half_the_record_is_not_taken_for_the_baseline():
    with SimulatedBench(seed=3, ac_coupling_hz=10e6) as bench:
        grid = {"points": 300, "t0_s": 0.0}
        lit, dark = capture(bench, 600, **grid), capture(bench, 600, lit=False, **grid)
    calibration = calibrate(lit, dark, **KNOWN)
    assert_covers(calibration.gain, 100, within=0.15)
    assert any(re.search("time constant of 1[5-7] ns", text) for text in calibration.warnings)


@pytest.mark.parametrize(
    ("words", "bench"),
    [
        ("area drifts", {"energy_drift_per_s": 1.0}),
        ("time drifts", {"target_speed_m_per_s": 0.5}),
        ("baseline drifts", {"baseline_drift_v_per_s": 0.01}),
    ],
)
def test_drift_is_named(words, bench):
    calibration, _ = calibrated(1000, facts={}, **bench)
    assert [words in warning for warning in calibration.warnings] == [True]


def test_noise_under_one_adc_step_gives_no_n0():
    calibration, _ = calibrated(
        1000, photoelectrons=10_000, draw={"bits": 8, "span_v": (-0.1, 0.4)}
    )
    assert "ADC step" in calibration.n0_a2_per_hz.reason
    assert any("below one ADC step" in warning for warning in calibration.warnings)
    assert calibration.model.noise_autocovariance[0] >= (0.5 / 256) ** 2 / 12


@pytest.fixture(scope="module")
def shots():
    with SimulatedBench(seed=5) as bench:
        return capture(bench, 1000), capture(bench, 1000, lit=False), capture(bench, 1000)


def test_clipping_is_found_where_the_source_names_no_limit(shots):
    lit, dark, _ = shots
    calibration = calibrate(replace(lit, codes=np.minimum(lit.codes, 0.018)), dark)
    assert (
        f"{(lit.codes.max(axis=1) >= 0.018).sum()} of 1000 shots are clipped"
        in calibration.warnings[0]
    )


def test_a_pulse_shape_that_changes_is_a_poor_fit(shots):
    lit, dark, _ = shots
    echo = np.roll(lit.codes.mean(axis=0), 12) * np.random.default_rng(1).uniform(0, 1, (1000, 1))
    calibration = calibrate(replace(lit, codes=lit.codes + echo), dark, **KNOWN)
    assert "fits poorly" in calibration.gain.reason


def test_light_in_the_dark_capture_is_not_taken_for_pickup(shots):
    lit, dark, other = shots
    calibration = calibrate(lit, replace(dark, codes=dark.codes + 0.1 * other.codes), **KNOWN)
    assert "holds light, 10 %" in calibration.warnings[0]
    assert_covers(calibration.photoelectrons, 1000)


def test_captures_without_a_pulse_of_their_own_are_refused(shots):
    lit, dark, other = shots
    with pytest.raises(InputError, match="no pulse stands out"):
        calibrate(dark)
    with pytest.raises(InputError, match="no pulse stands out"):
        calibrate(dark[:500], dark[500:])
    with pytest.raises(InputError, match="swapped"):
        calibrate(dark, lit)
    with pytest.raises(InputError, match="same pulse"):
        calibrate(lit, other)
    with pytest.raises(InputError, match="reference channel shows no pulse"):
        calibrate(replace(lit, reference=dark))


def test_a_reference_that_the_record_cuts_off_is_not_used():
    calibration, _ = calibrated(1000, draw={"t0_s": 0.0, "reference": True, "trigger_phase": True})
    assert "reference was not used" in calibration.warnings[0]
    assert_covers(calibration.gain, 100, within=0.1)


def test_a_locked_tone_is_continued_under_the_pulse(shots):
    lit, _, _ = shots
    tone = 2e-3 * np.sin(2 * np.pi * 0.0371 * np.arange(lit.points) + 1)
    calibration = calibrate(replace(lit, codes=lit.codes + tone), **KNOWN)
    assert np.abs(calibration.model.pickup - tone).max() < 0.05e-3
    assert_covers(calibration.gain, 100)


def test_spectral_lines_are_listed_and_kept_out_of_n0():
    calibration, _ = calibrated(
        1000, draw={"points": 1000}, spectral_lines=[(91e6, 5e-4), (6e8, 2e-4)]
    )
    assert calibration.lines_hz == pytest.approx([91e6, 6e8], abs=2e6)
    assert_covers(calibration.n0_a2_per_hz, 9e-24, within=0.03)


def test_batches_generators_and_broken_shots_change_nothing(shots):
    lit, dark, _ = shots
    whole = calibrate(lit, dark, **KNOWN)
    broken = Shots(np.full((2, lit.points), np.nan), lit.dt_s, t0_s=lit.t0_s)
    pieces = iter([broken, *(lit[start : start + 7] for start in range(0, 1000, 7))])
    done = []
    parts = calibrate(pieces, [dark[:1], dark[1:]], progress=done.append, **KNOWN)
    assert parts.gain.value == pytest.approx(whole.gain.value, rel=1e-4)
    assert "2 lit shots hold samples that are not numbers" in parts.warnings[0]
    assert done == sorted(done)
    assert done[-1] == 1


def test_a_flat_top_arrives_at_its_middle():
    bench = {"pulse_shape": "rectangular", "pulse_length_s": 30e-9, "photoelectrons": 5000}
    calibration, truth = calibrated(300, facts={}, **bench)
    times = np.arange(0, 100e-9, 1e-11)
    middle = np.average(times, weights=truth.mean_v(times))
    assert calibration.model.arrival_s == pytest.approx(middle, abs=50e-12)


def test_spikes_at_the_edges_are_cut_off(shots):
    lit, dark, _ = shots
    codes = lit.codes.copy()
    codes[::50, :3] += [0.06, 0.04, 0.02]
    codes[7::90, -1] -= 0.05
    calibration = calibrate(replace(lit, codes=codes), **KNOWN)
    assert [warning.code for warning in calibration.warnings] == ["edge-spikes"]
    assert_covers(calibration.noise_rms, dark.codes.std())
    assert_covers(calibration.gain, 100)


def test_real_spikes_at_the_edges_are_cut_off(shared_data):
    path = shared_data.parent / "cases/files/drs4-edge-spikes/87_events.dat"
    calibration = calibrate(open_shots(path))
    assert_covers(calibration.noise_rms, 462e-6, within=0.05)
    assert "pulses-missed" not in [warning.code for warning in calibration.warnings]


def test_a_running_average_gives_no_gain(shots):
    lit, _, _ = shots
    averaged = replace(lit, codes=signal.lfilter([0.25], [1, -0.75], lit.codes, axis=0))[20:]
    calibration = calibrate(averaged, **KNOWN)
    assert "turn averaging off" in calibration.gain.reason
    assert calibration.warnings[0].code == "averaged"


def test_a_given_jitter_gives_the_shot_noise_though_the_covariance_fits_poorly(shots):
    lit, dark, _ = shots
    # A changing echo with no area of its own.
    mean = lit.codes.mean(axis=0)
    change = (np.roll(mean, 12) - mean) * np.random.default_rng(1).uniform(0, 0.5, (1000, 1))
    changing = replace(lit, codes=lit.codes + change)
    assert_covers(calibrate(changing, dark, energy_jitter=0).effective_photoelectrons, 1000 / 3.95)
    assert "Λ/F is at least 2" in calibrate(changing, dark).effective_photoelectrons.reason


def test_pickup_with_no_dark_capture_is_told_from_the_light_by_its_steadiness():
    calibration, truth = calibrated(1000, dark=False, pickup_v=10e-3, **JITTERY)
    assert calibration.gain.reason.code == "pickup"
    assert calibration.model.pulse.max() == pytest.approx(truth.peak_v, rel=0.1)
    assert calibration.model.arrival_s == pytest.approx(truth.arrival_s, abs=0.3e-9)


def test_a_pulse_at_the_start_of_a_short_record():
    calibration, _ = calibrated(1000, dark=False, draw={"t0_s": 47.5e-9, "points": 70}, **JITTERY)
    assert_covers(calibration.gain, 100, within=0.15)
