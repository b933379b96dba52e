"""The default timing beside tuned rivals: on real detectors, and on benches that break the model.

The real sets and the independent rivals, ``baselines.py``, are not in the repository.
"""

import io
import runpy
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import apdbench
from apdbench.analysis._core.shots import Shots, concatenate
from apdbench.sim_backend import SimulatedBench
from benchmarks._harness import Figure
from tests.analysis.correlators.delay.support import draw
from tests.analysis.correlators.learning.support_benches import (
    DT_S,
    FAULTS,
    broken_shots,
    later,
    spread,
)

DETECTORS = Path(__file__).resolve().parents[2] / "shared" / "data" / "detectors"
OURS = ("optimal", "model", "matched", "constant-fraction")
RIVALS = ("constant_fraction", "matched", "noise_gls", "measured_gls")
# The rivals are slow, and with under 50 unknowns they gain about 1 % from more shots than these.
RIVALS_SHOTS = 2000
SETTINGS = {
    "cosmic-pmt": {"gate_s": (-8e-9, 15e-9), "pfa": 0.01},
    "cosmic-sipm": {"gate_s": (-10e-9, 40e-9), "pfa": 0.05},
    "picosec": {},
}


def run(quick: bool) -> Iterator[Figure]:
    yield from _reference_bench(quick)
    if not DETECTORS.exists():
        yield Figure("real detectors and their rivals", np.nan, note=f"not run: no {DETECTORS}")
        return
    baselines = SimpleNamespace(**runpy.run_path(str(DETECTORS / "baselines.py")))
    for name in SETTINGS:
        yield from _real(name, baselines)
    for fault in FAULTS:
        for count, repeats in ((50, 1 if quick else 3), (2000 if quick else 10_000, 1)):
            yield from _broken(fault, count, repeats, baselines)


def _real(name: str, baselines: SimpleNamespace) -> Iterator[Figure]:
    """Calibrated on even shots and tested on odd ones, then the reverse."""
    path = DETECTORS / f"{name}.npz"
    shots = apdbench.open_shots([path], reference=None if name == "picosec" else "reference").read()
    kept = np.ones(len(shots), bool)
    if name == "cosmic-sipm":  # The others hold no more than a dark count.
        kept = baselines.load(path).channels[0].height > 60
    shots, data = shots[kept], baselines.load(path, kept)
    ours, chosen, slopes = {method: np.empty(len(shots)) for method in OURS}, [], []
    for half in (0, 1):
        calibration, test = apdbench.calibrate(shots[half::2]), shots[1 - half :: 2]
        for method in OURS:
            design = apdbench.design(calibration, method=method, **SETTINGS[name])
            delays_s = apdbench.process(test, design).delay_s
            ours[method][1 - half :: 2] = delays_s - np.nanmedian(delays_s)
            if design.timing_choice:
                chosen.append(design.timing_choice.chosen)
                slopes.append(_slope(lambda shift, test=test: later(test, shift), design))
    rivals = {each: baselines.cross_validate(getattr(baselines, each), data) for each in RIVALS}
    timed = np.isfinite(ours["optimal"])
    best = min(rivals.values(), key=lambda errors: spread(errors[timed]))
    ratio, error = baselines.bootstrap(
        lambda one, other: spread(one) / spread(other), ours["optimal"][timed], best[timed]
    )
    note = f"± {error:.2f}, on {timed.sum()} of {len(shots)} shots; chose {' and '.join(chosen)}"
    yield Figure(f"{name}: over the best rival", ratio, at_most=1 + max(0.03, error), note=note)
    scatters = [{n: spread(e[timed]) for n, e in each.items()} for each in (ours, rivals)]
    yield Figure(f"{name}: scatter", scatters[0]["optimal"] * 1e12, "ps", note=_beside(*scatters))
    yield Figure(f"{name}: slope of an injected delay", float(np.mean(slopes)), "", 0.98, 1.02)


def _broken(fault: str, count: int, repeats: int, baselines: SimpleNamespace) -> Iterator[Figure]:
    """Against the truth of 1,000 fresh shots; the rms over ``repeats`` calibrations."""
    test, true_s = broken_shots(fault, 1000, seed=1000)
    ours, rivals, slopes = {name: [] for name in OURS}, {name: [] for name in RIVALS}, []
    taught = min(count, RIVALS_SHOTS)
    for seed in range(repeats):
        lit = broken_shots(fault, count, seed)[0]
        dark = broken_shots(fault, count, 500 + seed, lit=False)[0] if fault == "pickup" else None
        calibration = apdbench.calibrate(lit, dark)
        for method in OURS:
            design = apdbench.design(calibration, method=method)
            ours[method].append(spread(apdbench.process(test, design).delay_s - true_s))
            if design.timing_choice:
                slopes.append(_slope(lambda by: broken_shots(fault, 500, 7, delays=by)[0], design))
        file = io.BytesIO()
        np.savez(file, dt=DT_S, samples=concatenate([lit[:taught], test]).codes)
        data = baselines.load(io.BytesIO(file.getvalue()))
        for name in RIVALS:
            delays = getattr(baselines, name)(data, np.arange(taught))[taught:]
            rivals[name].append(spread(delays * DT_S - true_s))
    scatters = [{n: np.sqrt(np.mean(np.square(s))) for n, s in e.items()} for e in (ours, rivals)]
    label, ratio = f"{fault}, {count:,} shots", scatters[0]["optimal"] / min(scatters[1].values())
    yield Figure(f"{label}: over the best rival", ratio, at_most=1.03, note=_beside(*scatters))
    worst = max(slopes, key=lambda slope: abs(slope - 1))
    yield Figure(f"{label}: worst slope of an injected delay", worst, "", 0.98, 1.02)


def _reference_bench(quick: bool) -> Iterator[Figure]:
    for count, repeats in ((50, 5 if quick else 20), (10_000, 1 if quick else 2)):
        squares, kept = np.zeros(2), 0
        for seed in range(repeats):
            bench = SimulatedBench(seed=seed)
            calibration = apdbench.calibrate(draw(bench, count)[0])
            shots, truth = draw(bench, 2000, spread_s=5e-9)
            designs = [apdbench.design(calibration, method=method) for method in OURS[:2]]
            squares += [
                np.var(apdbench.process(shots, d).delay_s - truth.arrival_s) for d in designs
            ]
            kept += designs[0].timing_choice.chosen == "model"
        name, note = (
            f"reference bench, {count:,} shots: over the model",
            f"kept it {kept} of {repeats} times",
        )
        yield Figure(name, float(np.sqrt(squares[0] / squares[1])), at_most=1.01, note=note)


def _slope(moved: Callable[[float], Shots], design: apdbench.Design) -> float:
    """Over a short move, in which no pull toward the grid or the mean averages out."""
    early, late = (apdbench.process(moved(shift), design).delay_s for shift in (-0.2, 0.2))
    return float(np.nanmedian(late - early) / (0.4 * design.calibration.model.dt_s))


def _beside(ours: dict[str, float], rivals: dict[str, float]) -> str:
    lists = (", ".join(f"{n} {s * 1e12:.1f}" for n, s in each.items()) for each in (ours, rivals))
    return "in ps, ours: {}; rivals: {}".format(*lists)
