"""Delays against the simulator's truth, from calibrations that never saw it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.settings import METHODS
from apdbench.analysis._correlators.designs import design
from apdbench.analysis._kernel.processing import process
from apdbench.sim_backend import SimulatedBench
from tests.analysis.correlators.delay.support import (
    calibration_of,
    draw,
    exact_calibration,
    rms,
    textbook_constant_fraction,
)

SHOTS = 8000
BOUNDS_S = {1000: 92.6e-12, 10_000: 27.5e-12}


@cache
def reference_bench(photoelectrons):
    bench = SimulatedBench(photoelectrons=photoelectrons, seed=1)
    calibration = calibration_of(bench, 3000)
    shots, truth = draw(bench, SHOTS, spread_s=5e-9)
    results = {method: process(shots, design(calibration, method=method)) for method in METHODS}
    return bench, calibration, shots, truth, results


@pytest.mark.parametrize("photoelectrons", BOUNDS_S)
def test_optimal_reaches_the_bound_and_beats_the_usual_methods(photoelectrons):
    _, calibration, shots, truth, results = reference_bench(photoelectrons)
    errors = {method: found.delay_s - truth.arrival_s for method, found in results.items()}
    textbook = min(
        np.std(textbook_constant_fraction(shots.codes, f, 80) * shots.dt_s - truth.arrival_s)
        for f in np.arange(0.1, 0.55, 0.05)
    )
    best = rms(errors["optimal"])
    assert best == pytest.approx(BOUNDS_S[photoelectrons], rel=0.05)
    untuned = process(shots, design(replace(calibration, shots=None), method="constant-fraction"))
    assert best < 0.88 * min(
        rms(errors["matched"]), rms(untuned.delay_s - truth.arrival_s), textbook
    )
    # Tuned on the calibration's shots, with smoothing and fractions down to 3 %, it comes nearer.
    assert best < 0.92 * rms(errors["constant-fraction"])
    # Ours is no straw man.
    assert np.std(errors["constant-fraction"]) < 1.04 * textbook


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("photoelectrons", BOUNDS_S)
def test_every_method_states_its_errors_and_shares_the_origin(photoelectrons, method):
    _, calibration, _, truth, results = reference_bench(photoelectrons)
    found, designed = results[method], design(calibration, method=method)
    errors = found.delay_s - truth.arrival_s
    assert found.detected.all()
    assert np.count_nonzero(found.flags) <= 2
    assert rms(found.delay_stderr_s) == pytest.approx(errors.std(), rel=0.1)
    assert designed.delay_error_s == pytest.approx(errors.std(), rel=0.06)
    assert abs(np.mean(found.delay_s - results["optimal"].delay_s)) < errors.std() / 8
    assert abs(errors.mean()) < 4 * np.hypot(designed.origin_stderr_s, errors.std() / SHOTS**0.5)
    assert found.level.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("photoelectrons", "level"), [(1000, 10), (10_000, 0.1)])
def test_tenfold_light_does_not_walk(photoelectrons, level):
    bench, calibration, _, truth, results = reference_bench(photoelectrons)
    shots, other = draw(bench, 4000, spread_s=5e-9, level=level)
    found = process(shots, design(calibration))
    before, after = results["optimal"].delay_s - truth.arrival_s, found.delay_s - other.arrival_s
    assert abs(after.mean() - before.mean()) < max(rms(before), rms(after)) / 5
    # The bank keeps it at the bound, and honest, away from the design's level.
    assert after.std() == pytest.approx(BOUNDS_S[round(photoelectrons * level)], rel=0.05)
    assert rms(found.delay_stderr_s) == pytest.approx(after.std(), rel=0.1)
    assert found.level.mean() == pytest.approx(level, rel=0.01)


def test_second_order_walk_is_taken_out():
    bench = SimulatedBench(photoelectrons=400, seed=2)
    shots, truth = draw(bench, 12_000, spread_s=0.2e-9)
    designed = design(exact_calibration(bench), method="matched")
    errors = process(shots, designed).delay_s - truth.arrival_s
    tolerance = 4 * errors.std() / len(errors) ** 0.5
    correction_s = designed._signal.bank.bias[len(designed._signal.bank.bias) // 2] * shots.dt_s
    assert abs(correction_s.mean()) > 2 * tolerance
    assert abs(errors.mean()) < tolerance


def test_leading_edge_walks_and_says_so():
    bench, calibration, *_ = reference_bench(1000)
    shots, truth = draw(bench, 500, level=3)
    found = process(shots, design(calibration, method="leading-edge"))
    errors = found.delay_s - truth.arrival_s
    assert errors.mean() < -250e-12
    assert rms(found.delay_stderr_s) == pytest.approx(rms(errors), rel=0.15)


@pytest.mark.parametrize("method", METHODS[:4])
@pytest.mark.parametrize("dt_s", [0.4e-9, 0.025e-9])
def test_clean_pulses_show_no_pull_to_the_grid_and_no_walk(method, dt_s):
    bench = SimulatedBench()
    grid = {"dt_s": dt_s, "points": round(80e-9 / dt_s), "t0_s": 20e-9}
    calibration = exact_calibration(bench, **grid, oversampling=8 if dt_s > 1e-10 else 1)
    designed = design(calibration, method=method, level=1e4)
    template, _ = draw(bench, 1, **grid)
    shifts_s = np.linspace(0, 2 * dt_s, 41)
    pulses = np.array([bench.truth.mean_v(template.times_s() - shift) for shift in shifts_s])
    for energy, baseline in [(1e4, 0.0), (3e3, 50.0), (1e5, -200.0)]:
        found = process(replace(template, codes=energy * pulses + baseline), designed)
        assert found.delay_s - shifts_s == pytest.approx(bench.truth.arrival_s, abs=1e-12)
        assert found.level == pytest.approx(energy, rel=2e-3)


@pytest.mark.parametrize(
    "parameters",
    [
        {"polarity": -1, "ac_coupling_hz": 10e6, "baseline_v": 0.05},
        {"spectral_lines": [(91e6, 2e-3)], "pickup_v": 3e-3, "energy_jitter": 0.1},
        {"pulse_shape": "rectangular", "pulse_length_s": 20e-9, "photoelectrons": 20_000},
    ],
    ids=["negative and AC coupled", "interference", "flat top"],
)
def test_other_receivers(parameters):
    bench = SimulatedBench(seed=3, **parameters)
    calibration = calibration_of(bench, 1000, points=400)
    shots, truth = draw(bench, 2000, spread_s=5e-9, points=400)
    designed = design(calibration)
    found = process(shots, designed)
    errors = found.delay_s - truth.arrival_s
    assert not found.flags.any()
    assert errors.std() == pytest.approx(designed.delay_bound_s, rel=0.08)
    assert errors.std() == pytest.approx(rms(found.delay_stderr_s), rel=0.1)


def test_reference_and_trigger_offsets_take_out_their_jitter():
    bench = SimulatedBench(seed=4, time_jitter_s=500e-12, photoelectrons=10_000)
    options = {"t0_s": -30e-9, "points": 300, "reference": True, "trigger_phase": True}
    designed = design(calibration_of(bench, 1000, **options))
    shots, truth = draw(bench, 2000, spread_s=1e-9, **options)
    found = process(shots, designed)
    alone = process(replace(shots, reference=None), designed)
    for results, true_s in [(found, truth.delay_s), (alone, truth.arrival_s)]:
        errors = results.delay_s - true_s
        assert errors.std() == pytest.approx(27.5e-12, rel=0.1)
        assert abs(errors.mean()) < 4 * designed.origin_stderr_s + 2e-12


def test_a_noisy_reference_is_in_the_standard_error():
    bench = SimulatedBench(seed=5, photoelectrons=10_000)
    rng = np.random.default_rng(5)

    def noisy(lit=True):
        shots, truth = draw(bench, 1500, t0_s=-30e-9, points=300, reference=True, lit=lit)
        codes = shots.reference.codes + rng.normal(0, 0.04, shots.codes.shape)
        return replace(shots, reference=replace(shots.reference, codes=codes)), truth

    designed = design(calibrate(noisy()[0], noisy(lit=False)[0]))
    shots, truth = noisy()
    found = process(shots, designed)
    spread = np.std(found.delay_s - truth.delay_s)
    assert spread > 1.5 * designed.delay_error_s
    assert rms(found.delay_stderr_s) == pytest.approx(spread, rel=0.1)


def test_a_coarser_vertical_range_is_in_the_standard_error():
    bench = SimulatedBench(preset="pin", seed=6, baseline_wander_v=0.0)
    designed = design(exact_calibration(bench))
    span_v = 20 * abs(bench.truth.peak_v)
    shots, truth = draw(bench, 3000, spread_s=5e-9, bits=8, span_v=(-span_v, span_v))
    found = process(shots, designed)
    spread = np.std(found.delay_s - truth.arrival_s)
    assert spread > 1.3 * designed.delay_error_s
    assert rms(found.delay_stderr_s) == pytest.approx(spread, rel=0.1)
