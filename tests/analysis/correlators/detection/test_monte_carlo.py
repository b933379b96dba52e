"""Predictions against the simulator, which shares no code with them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.shots import Shots
from apdbench.analysis._correlators.detection.design import design_detector
from apdbench.sim_backend import SimulatedBench
from tests.analysis.support_truth import truth_model

GRID = {"points": 160, "t0_s": 20e-9}


def detected(detector, volts, gate=None):
    return detector.statistic(volts, gate)[0] > detector.threshold


def assert_false_alarms_hold(detector, volts, gate=None):
    # Passing takes a count that is likely at the middle of the allowed 0.6 to 1.2.
    low, high = stats.poisson.interval(0.999, 0.92 * detector.pfa * len(volts))
    assert low <= detected(detector, volts, gate).sum() <= high


def assert_misses_as_predicted(detector, volts):
    seen = 1 - detected(detector, volts).mean()
    # The prediction is itself sampled, to about 5 %.
    allowed = np.hypot(3.5 * np.sqrt(seen * (1 - seen) / len(volts)), 0.1 * min(seen, 1 - seen))
    assert detector.miss_probability == pytest.approx(seen, abs=allowed)


@pytest.mark.parametrize(
    "parameters",
    [
        {"photoelectrons": 90, "energy_jitter": 0.05},
        {"photoelectrons": 90, "background_rate_hz": 1e8},
        {"preset": "hgcdte"},
    ],
    ids=["thermal", "background", "single-photon"],
)
def test_error_rates_of_every_method(parameters):
    bench = SimulatedBench(seed=1, **parameters)
    model = truth_model(bench, oversampling=4, **GRID)
    dark = bench.draw(20_000, lit=False, **GRID).volts
    lit = bench.draw(5000, trigger_phase=True, **GRID).volts
    misses = []
    for method in ("optimal", "matched", "optical-matched", "single-sample"):
        detector = design_detector(model, pfa=1e-2, method=method)
        assert_false_alarms_hold(detector, dark)
        assert_misses_as_predicted(detector, lit)
        misses.append(detector.miss_probability)
    assert misses[0] == min(misses)


def test_false_alarms_hold_at_edges_in_short_gates_and_at_other_lengths():
    bench = SimulatedBench(seed=2, background_rate_hz=1e8)
    detector = design_detector(truth_model(bench, oversampling=4), pfa=1e-3, method="matched")
    dark = bench.draw(100_000, lit=False, points=60).volts
    assert_false_alarms_hold(detector, dark)
    assert_false_alarms_hold(detector, dark[:, :24])
    for gate in [(0, 4), (25, 35), (57, 60)]:
        assert_false_alarms_hold(detector, dark, gate)


def test_modelled_dark_counts_in_the_records_are_not_taken_for_a_heavy_tail():
    bench = SimulatedBench(seed=7, preset="hgcdte")
    records = bench.draw(1000, lit=False).volts.astype(float)
    model = replace(truth_model(bench, oversampling=2), noise_records=records)
    assert not design_detector(model, pfa=1e-2, method="optical-matched").follows_data


def test_a_pulse_near_the_end_of_a_short_record():
    bench, grid = SimulatedBench(seed=3, photoelectrons=110), {"points": 24, "t0_s": 43.5e-9}
    detector = design_detector(truth_model(bench, oversampling=4, **grid), pfa=1e-2)
    assert_misses_as_predicted(detector, bench.draw(10_000, trigger_phase=True, **grid).volts)


def test_a_pulse_too_weak_for_an_exponent_is_found_more_often_than_by_the_matched_filter():
    bench = SimulatedBench(seed=4, photoelectrons=20)
    model, lit = truth_model(bench, oversampling=4, **GRID), bench.draw(5000, **GRID).volts
    optimal, matched = (
        detected(design_detector(model, pfa=1e-4, method=method), lit).sum()
        for method in ("optimal", "matched")
    )
    assert optimal > 1.5 * matched > 0


def test_a_pulse_hundreds_of_samples_wide():
    bench = SimulatedBench(seed=5, photoelectrons=60)
    grid = {"dt_s": 0.04e-9, "points": 1000, "t0_s": 40e-9}
    model = truth_model(bench, oversampling=1, **grid)
    lit = bench.draw(1500, **grid).volts
    for method in ("matched", "single-sample"):
        assert_misses_as_predicted(design_detector(model, pfa=0.05, method=method), lit)


def test_predictions_from_a_calibration():
    bench = SimulatedBench(seed=6, energy_jitter=0.05, time_jitter_s=100e-12)

    def captured(lit):
        return Shots(bench.draw(6000, lit=lit, bits=8, **GRID).volts, 0.4e-9, t0_s=GRID["t0_s"])

    facts = {"transimpedance_ohm": 5e3, "ionization_ratio": 0.02}
    model = calibrate(captured(True), captured(False), **facts).model
    detector = design_detector(model, pfa=1e-2, level=0.08)
    assert_false_alarms_hold(detector, bench.draw(20_000, lit=False, bits=8, **GRID).volts)
    weak = bench.draw(8000, levels=0.08, bits=8, trigger_phase=True, **GRID)
    assert_misses_as_predicted(detector, weak.volts)
