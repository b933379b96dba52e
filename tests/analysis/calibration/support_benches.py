"""Random benches with a known truth: bright, of a few photoelectrons, and outside the model."""

import math
from dataclasses import replace

import numpy as np

from apdbench.analysis import calibrate
from apdbench.sim_backend import SimulatedBench
from tests.analysis.calibration.support import KNOWN, capture

RESPONSES = ["bessel", "butterworth", "single-pole", "two-pole", "resonant", "gaussian"]
SHAPES = ["tailed", "tailed", "rectangular", "double", "gaussian", "sech2"]
FAULTS = ["compression", "pickup", "two populations", "shape by height"]
COVERED = (
    "photoelectrons",
    "effective_photoelectrons",
    "gain",
    "excess_noise",
    "single_photoelectron_area",
    "crosstalk",
    "n0_a2_per_hz",
    "dark_rate_hz",
    "energy_jitter",
    "time_jitter_s",
    "bandwidth_hz",
)


def kind_of(seed):
    """Of 20 benches, 10 are bright, 6 have a few photoelectrons and 4 have a fault."""
    return (["bright"] * 10 + ["pmt", "sipm", "hgcdte"] * 2 + FAULTS)[seed % 20]


def random_bench(seed, shots=None):
    """A calibration of the bench that the seed chooses, and the true values."""
    rng, kind = np.random.default_rng(seed), kind_of(seed)
    shots = shots or int(rng.choice([1000, 2000, 5000]))
    draw = {"bits": [None, 8, 8, 12][rng.integers(4)], "trigger_phase": bool(rng.integers(2))}
    few = kind in ("pmt", "sipm", "hgcdte")
    parameters, facts, grid = _few_photons(rng, kind) if few else _bright(rng)
    if kind == "compression":
        peak_v = SimulatedBench(**parameters).truth.peak_v
        parameters["saturation_v"] = peak_v * rng.uniform(1, 4)
    if kind == "pickup":
        parameters["pickup_v"] = 10 ** rng.uniform(-3.7, -2.3)
    draw |= grid
    with SimulatedBench(seed=seed, **parameters) as bench:
        truth = bench.truth
        if kind in ("two populations", "shape by height"):
            lit, draw = _two_shapes(bench, rng, shots, kind), draw | {"bits": None}
        else:
            lit = capture(bench, shots, **draw)
        no_dark = kind == "pickup" or (few and rng.integers(2))
        dark = None if no_dark else capture(bench, shots, lit=False, **draw)
    true = {name: getattr(truth, name, None) for name in COVERED}
    true["crosstalk"] = truth.parameters["crosstalk"]
    # With crosstalk the peaks show one cell's area, which the truth's gain exceeds.
    true["single_photoelectron_area"] = (
        1.602176634e-19 * truth.transimpedance_ohm * truth.parameters["gain"]
    )
    if kind in ("two populations", "shape by height"):
        del true["time_jitter_s"]  # Pulses of two shapes have no one arrival.
    return calibrate(lit, dark, **facts), true


def scores(calibration, true):
    """Each estimate's error over its standard error."""
    found = {name: calibration.estimates[name] for name in true}
    return {
        name: (estimate.value - true[name]) / estimate.stderr
        for name, estimate in found.items()
        if estimate.value is not None
    }


def _bright(rng):
    ratio = float(rng.choice([0.0, 0.02, 0.1]))
    parameters = {
        "photoelectrons": 10 ** rng.uniform(2.5, 3.5),
        "gain": rng.uniform(50, 120),
        "ionization_ratio": ratio,
        "energy_jitter": rng.uniform(0.03, 0.08),
        "time_jitter_s": rng.uniform(60e-12, 200e-12),
        "response": str(rng.choice(RESPONSES)),
        "bandwidth_hz": rng.uniform(250e6, 450e6),
        "pulse_shape": str(rng.choice(SHAPES)),
        "pulse_sigma_s": rng.uniform(0.4e-9, 1.2e-9),
    }
    return parameters, KNOWN | {"ionization_ratio": ratio}, {"points": int(rng.choice([300, 600]))}


def _few_photons(rng, preset):
    parameters = {
        "preset": preset,
        "photoelectrons": math.exp(rng.uniform(math.log(0.3), math.log(5))),
        "energy_jitter": rng.uniform(0, 0.08),
        "time_jitter_s": rng.uniform(0, 300e-12),
    }
    grid = {"points": 250, "dt_s": 1e-9, "t0_s": -80e-9}
    if preset == "pmt":
        parameters["excess_noise"] = rng.uniform(1.1, 1.5)
        parameters["pulse_sigma_s"] = rng.uniform(0.1e-9, 3e-9)
        parameters["pickup_v"] = rng.choice([0, 3e-3])
        grid = {"points": 250, "t0_s": -10e-9}
    elif preset == "sipm":
        parameters["crosstalk"] = rng.uniform(0, 0.3)
        parameters["dark_rate_hz"] = 10 ** rng.uniform(4, 6)
    ohms = SimulatedBench(preset=preset).truth.transimpedance_ohm
    return parameters, {"transimpedance_ohm": ohms}, grid


def _two_shapes(bench, rng, shots, kind):
    """Some shots have a wider pulse: a random third, or the brighter half."""
    parameters = bench.truth.parameters
    levels = 1 + parameters["energy_jitter"] * rng.normal(size=shots)
    bench.update(energy_jitter=0.0)
    usual = capture(bench, shots, levels=levels)
    bench.update(pulse_sigma_s=parameters["pulse_sigma_s"] * rng.uniform(1.1, 2))
    wide = levels > 1 if kind == "shape by height" else rng.random(shots) < 1 / 3
    codes = np.where(wide[:, None], capture(bench, shots, levels=levels).codes, usual.codes)
    return replace(usual, codes=codes)
