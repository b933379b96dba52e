"""The default timing beside tuned rivals: on real detectors, and on benches that break the model.

The real sets and the independent rivals, ``baselines.py``, are not in the repository.
"""

import io
import runpy
from collections.abc import Callable, Iterator
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

import apdbench
from apdbench.analysis._core.shots import Shots, concatenate
from apdbench.sim_backend import SimulatedBench
from benchmarks._harness import SHARED_DATA, Figure
from benchmarks._parallel import figures_of
from tests.analysis.correlators.delay.support import draw
from tests.analysis.correlators.learning.support_benches import (
    DT_S,
    FAULTS,
    broken_shots,
    later,
    spread,
)

Errors = dict[str, np.ndarray]

DETECTORS, DRS4 = SHARED_DATA / "detectors", SHARED_DATA / "pulses/drs4-pulses/test.dat"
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
    jobs = [
        (_reference_bench, 50, 5 if quick else 20),
        (_reference_bench, 10_000, 1 if quick else 2),
    ]
    if DRS4.exists():
        jobs.append((_advice,))
    if (DETECTORS / "baselines.py").exists():
        jobs += [(_real, name) for name in SETTINGS if (DETECTORS / f"{name}.npz").exists()]
        sizes = ((50, 3), (2000, 1)) if quick else ((50, 12), (10_000, 2))
        jobs += [(_broken, fault, *size) for fault in FAULTS for size in sizes]
    return figures_of(jobs)


@cache
def _baselines() -> SimpleNamespace:
    return SimpleNamespace(**runpy.run_path(str(DETECTORS / "baselines.py")))


def real_errors(name: str) -> tuple[Errors, Errors, list[tuple[apdbench.Design, Shots]]]:
    """Ours and the rivals', in seconds, on the shots that the default timed; and its two designs.

    Each is calibrated on even shots and tested on odd ones, then the reverse.
    """
    path, baselines = DETECTORS / f"{name}.npz", _baselines()
    shots = apdbench.open_shots([path], reference=None if name == "picosec" else "reference").read()
    kept = np.ones(len(shots), bool)
    if name == "cosmic-sipm":  # The others hold no more than a dark count.
        kept = baselines.load(path).channels[0].height > 60
    shots, data = shots[kept], baselines.load(path, kept)
    ours, trials = {method: np.empty(len(shots)) for method in OURS}, []
    for half in (0, 1):
        calibration, test = apdbench.calibrate(shots[half::2]), shots[1 - half :: 2]
        for method in OURS:
            design = apdbench.design(calibration, method=method, **SETTINGS[name])
            delays_s = apdbench.process(test, design).delay_s
            ours[method][1 - half :: 2] = delays_s - np.nanmedian(delays_s)
            trials += [(design, test)] if method == "optimal" else []
    rivals = {each: baselines.cross_validate(getattr(baselines, each), data) for each in RIVALS}
    timed = np.isfinite(ours["optimal"])
    return *({n: e[timed] for n, e in each.items()} for each in (ours, rivals)), trials


def _real(name: str) -> Iterator[Figure]:
    ours, rivals, trials = real_errors(name)
    found = [apdbench.process(test, design) for design, test in trials]
    ratio, error = _baselines().bootstrap(
        lambda one, other: spread(one) / spread(other),
        ours["optimal"],
        min(rivals.values(), key=spread),
    )
    chosen = " and ".join(design.timing_choice.chosen for design, _ in trials)
    note = (
        f"± {error:.3f}, on {len(ours['optimal'])} of {sum(map(len, found))} shots; chose {chosen}"
    )
    yield Figure(f"{name}: over the best rival", ratio, at_most=1 + max(0.03, error), note=note)
    scatters = [{n: spread(e) for n, e in each.items()} for each in (ours, rivals)]
    yield Figure(f"{name}: scatter", scatters[0]["optimal"] * 1e12, "ps", note=_beside(*scatters))
    stated_s = np.sqrt(np.nanmean(np.concatenate([each.delay_stderr_s for each in found]) ** 2))
    foretold_s = np.mean([(c := d.timing_choice).scatter_s[c.chosen].value for d, _ in trials])
    note = f"the calibrations foretold a whole scatter of {foretold_s * 1e12:.1f} ps"
    yield Figure(f"{name}: stated error, from noise alone", stated_s * 1e12, "ps", note=note)
    flagged = 100 * np.mean(np.concatenate([each.flags for each in found]) != 0)
    yield Figure(f"{name}: flagged shots", flagged, "%", at_most=10)
    slopes = [_slope(partial(later, test), design) for design, test in trials]
    yield Figure(f"{name}: slope of an injected delay", float(np.mean(slopes)), "", 0.98, 1.02)


def _advice() -> Iterator[Figure]:
    """The gate and probability that the first warning names, tried on the same shots."""
    shots = apdbench.open_shots([DRS4]).read()
    usual = apdbench.design(apdbench.calibrate(shots))
    advice = usual.warnings[0].figures
    pfa, gate_s = advice["suggested_pfa"], advice["suggested_gate_s"]
    before, after = (
        100 * apdbench.process(shots, each).detected.mean()
        for each in (usual, apdbench.design(usual.calibration, pfa=pfa, gate_s=gate_s))
    )
    note = f"pfa {pfa:g}; {100 * advice['suggested_share']:.0f} % foretold, {before:.1f} % before"
    yield Figure("drs4-pulses: detected with the advised settings", after, "%", 50, note=note)


def _broken(fault: str, count: int, repeats: int) -> Iterator[Figure]:
    """Against the truth of 1,000 fresh shots; the rms over ``repeats`` calibrations."""
    baselines, taught = _baselines(), min(count, RIVALS_SHOTS)
    ours, rivals, slopes = {name: [] for name in OURS}, {name: [] for name in RIVALS}, []
    for seed in range(repeats):
        test, true_s = broken_shots(fault, 1000, seed=1000 + seed)
        lit = broken_shots(fault, count, seed)[0]
        dark = broken_shots(fault, count, 500 + seed, lit=False)[0] if fault == "pickup" else None
        calibration = apdbench.calibrate(lit, dark)
        for method in OURS:
            design = apdbench.design(calibration, method=method)
            ours[method].append(apdbench.process(test, design).delay_s - true_s)
            if design.timing_choice:
                slopes.append(
                    _slope(lambda by: broken_shots(fault, 500, 700, delays=by)[0], design)
                )
        file = io.BytesIO()
        np.savez(file, dt=DT_S, samples=concatenate([lit[:taught], test]).codes)
        data = baselines.load(io.BytesIO(file.getvalue()))
        for name in RIVALS:
            delays = getattr(baselines, name)(data, np.arange(taught))[taught:]
            rivals[name].append(delays * DT_S - true_s)
    scatters = [{n: _pooled(np.transpose(e)) for n, e in each.items()} for each in (ours, rivals)]
    pair = ours["optimal"], rivals[min(RIVALS, key=scatters[1].get)]
    ratio, error = baselines.bootstrap(
        lambda one, other: _pooled(one) / _pooled(other), *map(np.transpose, pair), draws=100
    )
    if repeats > 2:  # What few shots teach varies more than that.
        squares = np.array([[spread(errors) ** 2 for errors in each] for each in pair])
        relative = np.subtract(*squares / squares.mean(axis=1, keepdims=True))
        error = ratio * relative.std(ddof=1) / (2 * repeats**0.5)
    label, note = f"{fault}, {count:,} shots", f"± {error:.3f}; {_beside(*scatters)}"
    yield Figure(f"{label}: over the best rival", ratio, at_most=1 + max(0.03, error), note=note)
    worst = max(slopes, key=lambda slope: abs(slope - 1))
    yield Figure(f"{label}: worst slope of an injected delay", worst, "", 0.98, 1.02)


def _pooled(errors: np.ndarray) -> float:
    """The rms of the columns' spreads."""
    return float(np.sqrt(np.mean([spread(column) ** 2 for column in errors.T])))


def _reference_bench(count: int, repeats: int) -> Iterator[Figure]:
    squares, kept = np.zeros(2), 0
    for seed in range(repeats):
        bench = SimulatedBench(seed=seed)
        calibration = apdbench.calibrate(draw(bench, count)[0])
        shots, truth = draw(bench, 2000, spread_s=5e-9)
        designs = [apdbench.design(calibration, method=method) for method in OURS[:2]]
        squares += [np.var(apdbench.process(shots, d).delay_s - truth.arrival_s) for d in designs]
        kept += designs[0].timing_choice.chosen == "model"
    name, note = f"reference bench, {count:,} shots", f"kept it {kept} of {repeats} times"
    ratio = float(np.sqrt(squares[0] / squares[1]))
    yield Figure(f"{name}: over the model", ratio, at_most=1.01, note=note)


def _slope(moved: Callable[[float], Shots], design: apdbench.Design) -> float:
    """Over a short move, in which no pull toward the grid or the mean averages out."""
    early, late = (apdbench.process(moved(shift), design).delay_s for shift in (-0.2, 0.2))
    return float(np.nanmedian(late - early) / (0.4 * design.calibration.model.dt_s))


def _beside(ours: dict[str, float], rivals: dict[str, float]) -> str:
    lists = (", ".join(f"{n} {s * 1e12:.1f}" for n, s in each.items()) for each in (ours, rivals))
    return "in ps, ours: {}; rivals: {}".format(*lists)
