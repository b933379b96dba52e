"""Delay error of each method against light level, on the simulator and on real pulses."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from apdbench._storage.stored import open_shots
from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.settings import METHODS
from apdbench.analysis._correlators.designs import design
from apdbench.analysis._kernel.processing import process
from apdbench.sim_backend import SimulatedBench
from benchmarks._harness import SHARED_DATA, Figure
from benchmarks._parallel import figures_of
from tests.analysis.correlators.delay.support import (
    calibration_of,
    draw,
    rms,
    textbook_constant_fraction,
)

LIDARS = ("lidar-riegl-q680i", "lidar-optech")
# Multiples of each preset's own light, and a record that suits its bandwidth.
LEVELS = dict.fromkeys(("silicon", "ingaas", "pin"), (0.1, 0.2, 1, 10, 100))
LEVELS |= {"hgcdte": (3, 10, 100)}
GRIDS = {"hgcdte": {"dt_s": 1e-9, "points": 300, "t0_s": -80e-9}}


def run(quick: bool) -> Iterator[Figure]:
    jobs = [(_targets, *each, quick) for each in ((1000, 92.6e-12, 10), (10_000, 27.5e-12, 0.1))]
    jobs += [(_against_light, preset, quick) for preset in LEVELS]
    paths = (SHARED_DATA / "pulses" / name / "shots.npz" for name in LIDARS)
    return figures_of([*jobs, *((_real_pulses, path) for path in paths if path.exists())])


def _targets(photoelectrons: int, bound_s: float, other: float, quick: bool) -> Iterator[Figure]:
    """On the reference bench, with delays spread over ±5 ns."""
    bench, count = SimulatedBench(photoelectrons=photoelectrons), 6000 if quick else 30_000
    calibration = calibration_of(bench, 5000)
    shots, truth = draw(bench, count, spread_s=5e-9)
    results = {m: process(shots, design(calibration, method=m)) for m in METHODS}
    errors = {method: found.delay_s - truth.arrival_s for method, found in results.items()}
    label, best = f"{photoelectrons:,} photoelectrons", rms(errors["optimal"])
    note = f"{best * 1e12:.1f} ps for a bound of {bound_s * 1e12:.1f} ps"
    over = 100 * (best / bound_s - 1)
    yield Figure(f"{label}: optimal over the bound", over, "%", at_most=5, note=note)
    textbook_s = min(
        np.std(textbook_constant_fraction(shots.codes, f, 80) * shots.dt_s - truth.arrival_s)
        for f in np.arange(0.1, 0.55, 0.05)
    )
    rivals = {method: rms(errors[method]) for method in ("matched", "constant-fraction")}
    for name, error_s in (rivals | {"a textbook constant fraction": textbook_s}).items():
        under, note = 100 * (1 - best / error_s), f"{error_s * 1e12:.1f} ps"
        yield Figure(f"{label}: optimal under {name}", under, "%", 12, note=note)
    for method, found in results.items():
        stated = rms(found.delay_stderr_s) / errors[method].std()
        yield Figure(f"{label}: stated over true error, {method}", stated, "", 0.9, 1.1)
    shots, truth = draw(bench, count // 2, spread_s=5e-9, level=other)
    moved = process(shots, design(calibration)).delay_s - truth.arrival_s
    walk = abs(moved.mean() - errors["optimal"].mean()) / max(best, rms(moved))
    yield Figure(f"{label}: walk at {other:g} times the light", walk, "of RMS", at_most=0.2)


def _against_light(preset: str, quick: bool) -> Iterator[Figure]:
    """The preset is calibrated once, and each method designed for the level at hand."""
    bench, grid = SimulatedBench(preset=preset), GRIDS.get(preset, {})
    calibration = calibration_of(bench, 3000, **grid)
    for level in LEVELS[preset][:: 2 if quick else 1]:
        shots, truth = draw(bench, 1000 if quick else 4000, spread_s=5e-9, level=level, **grid)
        designs = [design(calibration, level=level, method=method) for method in METHODS]
        results = [process(shots, each) for each in designs]
        # On the same shots: a method that detects only the strong ones would look better.
        common = np.logical_and.reduce([found.detected for found in results])
        common = common if common.mean() > 0.25 else results[0].detected
        errors = [(found.delay_s - truth.arrival_s)[common] for found in results]
        spreads = [_spread_ps(each) for each in errors]
        others = ", ".join(f"{m} {s:.1f}" for m, s in zip(METHODS[1:], spreads[1:], strict=True))
        label = f"{preset}, {level * bench.truth.photoelectrons:,.0f} photoelectrons"
        note = f"bound {designs[0].delay_bound_s * 1e12:.1f}; {others}"
        if common.mean() < 0.995:
            note += f" (on the {100 * common.mean():.0f} % detected)"
        yield Figure(f"{label}: jitter, optimal", spreads[0], "ps", note=note)


def _spread_ps(errors_s: np.ndarray) -> float:
    """NaN for a method that missed a good part of these shots."""
    found = errors_s[np.isfinite(errors_s)]
    return float(found.std() * 1e12) if len(found) > max(0.9 * len(errors_s), 20) else np.nan


def _real_pulses(path: Path) -> Iterator[Figure]:
    """No true delays are known, so these are upper limits that hold the scene's own variation.

    A scanning lidar's successive ranges lie nearly on a line, so their second differences show the
    timing noise. The median ignores the edges of roofs and trees. Each half of the flight is timed
    by a calibration on the other.
    """
    name, data = path.parent.name, np.load(path)
    echoes = open_shots([path], channel="returns").read()
    sent_s = np.zeros(len(echoes))
    if name == "lidar-riegl-q680i":  # Optech's outgoing records hold no baseline.
        outgoing = open_shots([path], channel="outgoing").read()
        sent_s = process(outgoing, design(calibrate(outgoing))).delay_s[data["return_shot"]]
    first = np.isin(np.arange(len(echoes)), np.unique(data["return_shot"], return_index=True)[1])
    halves = slice(len(echoes) // 2), slice(len(echoes) // 2, None)
    errors, stated_s = [], []
    for known, fresh in (halves, halves[::-1]):
        calibration = calibrate(echoes[known])
        results = [process(echoes[fresh], design(calibration, method=m)) for m in METHODS]
        ranges_s = np.transpose([found.delay_s - sent_s[fresh] for found in results])
        errors.append(np.abs(np.diff(ranges_s[first[fresh]], 2, axis=0)) / 6**0.5)
        stated_s.append(results[0].delay_stderr_s)
    errors = np.concatenate(errors)
    noises = dict(zip(METHODS, 1.4826e12 * np.nanmedian(errors, axis=0), strict=True))
    others = ", ".join(f"{method} {noises[method]:.0f}" for method in METHODS[1:])
    note = f"stated {np.nanmedian(np.concatenate(stated_s)) * 1e12:.0f}; {others}"
    yield Figure(f"{name}: shot-to-shot range noise, optimal", noises["optimal"], "ps", note=note)
    # Second differences share shots, so runs of them are drawn together.
    runs = errors[: len(errors) // 10 * 10].reshape(-1, 10, len(METHODS))
    drawn = runs[np.random.default_rng(0).integers(len(runs), size=(200, len(runs)))]
    medians = np.nanmedian(drawn, axis=(1, 2))
    note = f"± {np.std(medians[:, 0] / medians[:, METHODS.index('matched')]):.3f}"
    yield Figure(
        f"{name}: over matched", noises["optimal"] / noises["matched"], at_most=1, note=note
    )
