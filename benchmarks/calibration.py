"""Calibration against the simulator's truth: accuracy, honest error bars, and speed."""

import tracemalloc
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.shots import Shots
from apdbench.sim_backend import SimulatedBench
from benchmarks._harness import Figure, best_times
from tests.analysis.calibration.support import (
    ACCURACY_CASES,
    COVERED,
    JITTERY,
    KNOWN,
    SINGLE_PHOTONS,
    calibrated,
    capture,
    random_bench_scores,
    rate_error,
)


def run(quick: bool) -> list[Figure]:
    return [*_accuracy(quick), *_coverage(quick), *_single_photons(quick), *_speed(quick)]


def _accuracy(quick: bool) -> Iterator[Figure]:
    groups = {
        "Λ, M, F, N0": (("photoelectrons", "gain", "excess_noise", "n0_a2_per_hz"), 5),
        "the jitters": (("energy_jitter", "time_jitter_s"), 15),
    }
    for seed, (case, bench) in enumerate(list(ACCURACY_CASES.items())[: 2 if quick else None]):
        draw = {"points": 500, "bits": 12 if "taps" in bench else 8, "trigger_phase": True}
        calibration, truth = calibrated(10_000, seed=seed, draw=draw, **JITTERY, **bench)
        for label, (names, target) in groups.items():
            values = [calibration.estimates[name].value or np.nan for name in names]
            worst = np.max(np.abs(np.divide(values, [getattr(truth, n) for n in names]) - 1))
            yield Figure(f"{case}: worst error of {label}", 100 * worst, "%", at_most=target)
        yield Figure(
            f"{case}: L2 error of λ(t)", 100 * rate_error(calibration, truth), "%", at_most=10
        )


def _coverage(quick: bool) -> Iterator[Figure]:
    benches = 20 if quick else 120
    scores = defaultdict(list)
    for seed in range(benches):
        for name, score in random_bench_scores(seed).items():
            scores[name].append(score)
    everything = [score for name in COVERED for score in scores[name]]
    for name, values in {"all estimates": everything, **scores}.items():
        # A small study says too little about any one estimate.
        judged = name == "all estimates" or not quick
        yield Figure(
            f"95 % intervals that hold the truth: {name}",
            100 * np.mean(np.abs(values) < 1.96),
            "%",
            at_least=90 if judged else None,
            at_most=99 if judged else None,
            note=f"{len(values)} from {benches} benches; error over stderr "
            f"{np.mean(values):+.2f} ± {np.std(values):.2f}, worst {np.max(np.abs(values)):.1f}",
        )


def _single_photons(quick: bool) -> Iterator[Figure]:
    errors = []
    for seed in range(2 if quick else 10):
        calibration, truth = calibrated(5000, seed=seed, facts={}, **SINGLE_PHOTONS)
        errors.append((calibration.photoelectrons.value or np.nan) / truth.photoelectrons - 1)
    yield Figure(
        "one photoelectron a shot, no facts: worst error of Λ",
        100 * np.max(np.abs(errors)),
        "%",
        at_most=10,
        note=f"{len(errors)} benches of 5,000 shots",
    )


def _speed(quick: bool) -> Iterator[Figure]:
    shots = 2000 if quick else 20_000
    options = {"points": 1000, "t0_s": -100e-9, "bits": 8, "trigger_phase": True}
    with SimulatedBench(**JITTERY) as bench:
        lit, dark = capture(bench, shots, **options), capture(bench, shots, lit=False, **options)

    def job(repeats: int, source: tuple[Shots, Shots] = (lit, dark)) -> None:
        calibrate([source[0]] * repeats, [source[1]] * repeats, **KNOWN)

    once, tenfold = best_times(lambda: job(1), lambda: job(10), repeats=2)
    peaks = []
    for repeats in (1, 10):
        tracemalloc.start()
        job(repeats)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    size = f"{shots:,} lit and {shots:,} dark shots of 1,000 points"
    yield Figure(f"time for {size}", once, "s", at_most=10)
    yield Figure("ten times the shots: time", tenfold / once, "x", at_most=12)
    yield Figure(
        "ten times the shots: peak memory",
        peaks[1] / peaks[0],
        "x",
        at_most=1.5,
        note=f"{peaks[0]:.0f} MB and {peaks[1]:.0f} MB",
    )
