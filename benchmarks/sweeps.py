"""How well a bias sweep finds k, and whether its error bar is honest, over many seeds."""

from collections.abc import Iterator

import numpy as np

from apdbench import Estimate, Shots, calibrate
from apdbench.analysis._statistics.sweeps import fit_gain_law, output_electrons
from apdbench.sim_backend import SimulatedBench
from benchmarks._harness import Figure

_SHOTS, _OHMS, _JITTER = 4000, 5e3, 0.02
_BIASES_V = {"silicon": (110, 130, 142, 149, 154, 157), "ingaas": (30, 38, 42, 45, 47, 48)}


def sweep(preset: str, seed: int) -> tuple[Estimate, float]:
    """The estimate of k from 8-bit shots and the transimpedance alone, and the truth."""
    bench = SimulatedBench(preset=preset, seed=seed, energy_jitter=_JITTER)
    points = []
    for bias_v in _BIASES_V[preset]:
        bench.update(bias_v=bias_v)
        drawn = bench.draw(_SHOTS, points=200, t0_s=10e-9, bits=8)
        shots = Shots(drawn.codes, drawn.dt_s, scale=drawn.volts_per_code, offset=drawn.offset_v)
        points.append(calibrate(shots, transimpedance_ohm=_OHMS))
    electrons = np.array([output_electrons(each, _OHMS) for each in points])
    fit = fit_gain_law(electrons, [each.effective_photoelectrons for each in points])
    return fit.ionization_ratio, bench.truth.ionization_ratio or 0.0


def _figures(preset: str, seeds: int) -> Iterator[Figure]:
    runs = [sweep(preset, seed) for seed in range(seeds)]
    known = [(k.value / true - 1, (k.stderr or 0) / true) for k, true in runs if k.value]
    misses, errors = np.reshape(known, (-1, 2)).T
    note = f"{len(known)} of {seeds} seeds gave a value"
    if not known:
        misses = errors = np.array([np.nan])
    rms, worst = float(np.sqrt(np.mean(misses**2))), float(np.abs(misses).max())
    target = 20 if preset == "silicon" else None
    yield Figure(f"k, {preset}: rms error", 100 * rms, "%", note=note)
    yield Figure(f"k, {preset}: worst error", 100 * worst, "%", at_most=target)
    yield Figure(
        f"k, {preset}: rms error in standard errors",
        float(np.sqrt(np.mean((misses / errors) ** 2))),
        at_most=1 + 3 / (2 * seeds) ** 0.5,
        note=f"mean standard error {100 * errors.mean():.1f} %",
    )


def run(quick: bool) -> list[Figure]:
    presets = ["silicon"] if quick else _BIASES_V
    return [figure for preset in presets for figure in _figures(preset, 2 if quick else 10)]
