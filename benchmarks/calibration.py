"""Calibration against the simulator's truth: accuracy, honest error bars, and speed."""

import itertools
import tracemalloc
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from apdbench import open_shots
from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.shots import Shots
from apdbench.sim_backend import SimulatedBench
from benchmarks._harness import SHARED_DATA, Figure, best_times
from benchmarks._parallel import figures_of, in_parallel
from tests.analysis.calibration.support import (
    ACCURACY_CASES,
    JITTERY,
    KNOWN,
    calibrated,
    capture,
    rate_error,
)
from tests.analysis.calibration.support_benches import COVERED, kind_of, random_bench, scores
from tests.analysis.calibration.support_photons import few_photons

SIPM = SHARED_DATA / "detectors" / "sipm-bright.npz"


def run(quick: bool) -> Iterator[Figure]:
    jobs = [(_accuracy, seed, case) for seed, case in enumerate(ACCURACY_CASES)][
        : 2 if quick else None
    ]
    jobs += [(_few_photons, shots, quick) for shots in (10_000, 1000)]
    yield from figures_of([*jobs, (_real_sipm,)] if SIPM.exists() else jobs)
    yield from _coverage(quick)
    yield from _speed(quick)


def _accuracy(seed: int, case: str) -> Iterator[Figure]:
    groups = {
        "Λ, M, F, N0": (("photoelectrons", "gain", "excess_noise", "n0_a2_per_hz"), 5),
        "the jitters": (("energy_jitter", "time_jitter_s"), 15),
    }
    bench = ACCURACY_CASES[case]
    draw = {"points": 500, "bits": 12 if "taps" in bench else 8, "trigger_phase": True}
    calibration, truth = calibrated(10_000, seed=seed, draw=draw, **JITTERY, **bench)
    for label, (names, target) in groups.items():
        values = [calibration.estimates[name].value or np.nan for name in names]
        worst = np.max(np.abs(np.divide(values, [getattr(truth, n) for n in names]) - 1))
        yield Figure(f"{case}: worst error of {label}", 100 * worst, "%", at_most=target)
    yield Figure(f"{case}: L2 error of λ(t)", 100 * rate_error(calibration, truth), "%", at_most=10)


def _coverage(quick: bool) -> Iterator[Figure]:
    # Other seeds than those that the error bars were developed on.
    seeds = range(2000, 2020 if quick else 2200)
    found, silent = defaultdict(list), []
    few = []
    for seed, (scored, doubted) in zip(seeds, in_parallel(_scored, seeds), strict=True):
        for name, score in scored.items():
            found[name].append(score)
            if name == "photoelectrons" and kind_of(seed) in ("pmt", "sipm", "hgcdte"):
                few.append(abs(score) < 1.96)
            if abs(score) > 4 and not doubted:
                silent.append(f"{name} of bench {seed} ({kind_of(seed)}), {score:+.1f}")
    everything = [score for name in COVERED for score in found[name]]
    for name, values in {"all estimates": everything, **found}.items():
        # A small study says too little about any one estimate.
        judged = name == "all estimates" or not quick
        if values:
            yield Figure(
                f"95 % intervals that hold the truth: {name}",
                100 * np.mean(np.abs(values) < 1.96),
                "%",
                at_least=92 if judged else None,
                at_most=98 if judged else None,
                note=f"{len(values)} from {len(seeds)} benches; error over stderr "
                f"{np.mean(values):+.2f} ± {np.std(values):.2f}, "
                f"worst {np.max(np.abs(values)):.1f}",
            )
    label = "the same, photoelectrons on the few-photoelectron benches alone"
    yield Figure(label, 100 * np.mean(few), "%", note=f"{len(few)} benches")
    label = "estimates over 4 standard errors wrong, with no warning"
    yield Figure(label, len(silent), "", at_most=0, note="; ".join(silent))


def _scored(seed: int) -> tuple[dict[str, float], bool]:
    """Each estimate's error over its standard error, and whether a warning doubts them."""
    calibration, true = random_bench(seed)
    return scores(calibration, true), any(each.code != "will-miss" for each in calibration.warnings)


def _real_sipm() -> Iterator[Figure]:
    found = calibrate(open_shots([SIPM])).photoelectrons
    note = f"± {found.stderr:.2f}; an independent fit of its charge spectrum gives 2.77 ± 0.02"
    yield Figure("sipm-bright, no fact given: Λ", found.value, "", 0.95 * 2.77, 1.05 * 2.77, note)


def _few_photons(shots: int, quick: bool) -> Iterator[Figure]:
    means = (0.3, 5) if quick else (0.3, 0.92, 2, 5)
    kinds = {"Gaussian": {}, "two exponentials": {"tail": 4}, "pickup": {"pickup": 1}}
    errors = []
    for seed, (mean, kind) in enumerate(itertools.product(means, kinds.values())):
        found = calibrate(few_photons(mean, shots=shots, seed=seed, **kind))
        values = found.photoelectrons.value, found.effective_photoelectrons.value
        errors.append(np.array(values, dtype=float) / [mean, mean / 1.2] - 1)
    for name, worst in zip(("Λ", "Λ/F"), np.abs(errors).max(axis=0), strict=True):
        label = f"0.3 to 5 photoelectrons, no fact and no dark capture: worst error of {name}"
        note = f"{len(errors)} benches of {shots:,} shots"
        # Chance alone gives 1,000 shots of 0.3 photoelectrons an error of 6 %.
        yield Figure(label, 100 * worst, "%", at_most=10 if shots > 1000 else None, note=note)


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
