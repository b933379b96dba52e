"""Simulated shots with their truth, and calibrations to design from."""

from dataclasses import replace
from functools import cache

import numpy as np

from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.shots import Shots
from apdbench.sim_backend import SimulatedBench
from tests.analysis.support_truth import truth_model

GRID = {"dt_s": 0.4e-9, "points": 250, "t0_s": 0.0}


def draw(bench, shots, *, spread_s=0.0, level=1.0, **options):
    """Shots, and the simulator's record of them. Delays are spread evenly over ±spread_s."""
    options = GRID | options
    delays_s = options.pop("delay_s", 0.0) + np.linspace(-spread_s, spread_s, shots)
    drawn = bench.draw(shots, delays_s=delays_s, levels=np.full(shots, level), **options)
    timing = {"t0_s": options["t0_s"]}
    if options.get("trigger_phase"):
        timing["start_offsets_s"] = drawn.t0_s - options["t0_s"]
    if drawn.reference_volts is not None:
        timing["reference"] = Shots(drawn.reference_volts, drawn.dt_s, **timing)
    if drawn.codes is None:
        return Shots(drawn.volts, drawn.dt_s, **timing), drawn
    half = 2 ** (options["bits"] - 1)
    scaling = {"scale": drawn.volts_per_code, "offset": drawn.offset_v}
    return Shots(drawn.codes, drawn.dt_s, clip_codes=(-half, half - 1), **scaling, **timing), drawn


def calibration_of(bench, shots=1500, **options):
    """Measured from shots, as a user's is."""
    return calibrate(draw(bench, shots, **options)[0], draw(bench, shots, lit=False, **options)[0])


@cache
def _any_calibration():
    return calibration_of(SimulatedBench(), 100)


def exact_calibration(bench, **grid):
    """One whose model is the simulator's truth, to test the design apart from calibration."""
    return replace(_any_calibration(), model=truth_model(bench, **GRID | grid), shots=None)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def textbook_constant_fraction(volts, fraction, quiet):
    """Each row's last rise through a fraction of its highest sample, in samples.

    The baseline is the mean of the first ``quiet`` samples, and the crossing is interpolated.
    """
    heights = volts - volts[:, :quiet].mean(axis=1, keepdims=True)
    rows, peaks = np.arange(len(heights)), heights.argmax(axis=1)
    threshold = fraction * heights[rows, peaks]
    index = np.arange(heights.shape[1])
    below = np.where((heights < threshold[:, None]) & (index < peaks[:, None]), index, 0).max(
        axis=1
    )
    low, high = heights[rows, below], heights[rows, below + 1]
    return below + (threshold - low) / (high - low)
