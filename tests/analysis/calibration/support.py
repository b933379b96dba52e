"""Simulated captures, and the truth to hold a calibration against."""

import numpy as np
from scipy import ndimage, optimize

from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.shots import Shots
from apdbench.sim_backend import SimulatedBench

KNOWN = {"transimpedance_ohm": 5e3, "ionization_ratio": 0.02}
JITTERY = {"energy_jitter": 0.05, "time_jitter_s": 100e-12}
ACCURACY_CASES = {
    "reference bench": {},
    "geometric law": {
        "gain_law": "geometric",
        "facts": {"transimpedance_ohm": 5e3, "gain_model": "geometric"},
    },
    "rectangular pulse, resonant": {"pulse_shape": "rectangular", "response": "resonant"},
    "double pulse, single pole": {"pulse_shape": "double", "response": "single-pole"},
    "tailed pulse, Gaussian response": {"response": "gaussian"},
    "Gaussian pulse, two poles": {"pulse_shape": "gaussian", "response": "two-pole"},
    "sech² pulse, Butterworth": {"pulse_shape": "sech2", "response": "butterworth"},
    # Outside the fitted family. The scope's noise is added after the taps.
    "boxcar response": {"taps": [1 / 3] * 3, "scope_noise_v": 0},
    "10 % echo after 2 ns": {"taps": [0.9, 0, 0, 0, 0, 0.1], "scope_noise_v": 0},
}
SINGLE_PHOTONS = {
    "preset": "hgcdte",
    "photoelectrons": 1,
    "draw": {"dt_s": 1e-9, "points": 300, "t0_s": -150e-9},
}


def capture(bench, shots, *, points=300, t0_s=-20e-9, **options):
    drawn = bench.draw(shots, points=points, t0_s=t0_s, **options)
    timing = {"t0_s": t0_s, "start_offsets_s": drawn.t0_s - t0_s}
    if drawn.reference_volts is not None:
        timing["reference"] = Shots(drawn.reference_volts, drawn.dt_s, **timing)
    if drawn.codes is None:
        return Shots(drawn.volts, drawn.dt_s, **timing)
    half = 2 ** (options["bits"] - 1)
    scaling = {"scale": drawn.volts_per_code, "offset": drawn.offset_v}
    return Shots(drawn.codes, drawn.dt_s, clip_codes=(-half, half - 1), **scaling, **timing)


def _filtered(shots, taps, rng):
    values = ndimage.convolve1d(shots.values(), taps, mode="reflect")
    values += rng.normal(0, 1e-4, values.shape)
    return Shots(values, shots.dt_s, t0_s=shots.t0_s, start_offsets_s=shots.start_offsets_s)


def calibrated(shots=2000, *, facts=KNOWN, dark=True, draw=None, seed=0, taps=None, **parameters):
    """A calibration of a fresh bench, and its truth. ``taps`` filter the samples first."""
    with SimulatedBench(seed=seed, **parameters) as bench:
        lit = capture(bench, shots, **draw or {})
        plain = {k: v for k, v in (draw or {}).items() if k not in ("delays_s", "levels")}
        unlit = capture(bench, shots, lit=False, **plain) if dark else None
        if taps is not None:
            rng = np.random.default_rng(seed)
            lit, unlit = _filtered(lit, taps, rng), _filtered(unlit, taps, rng)
        return calibrate(lit, unlit, **facts), bench.truth


def rate_error(calibration, truth):
    """Relative L2 error of λ(t), at the best shift in time, which no capture can tell."""
    curve = calibration.rate
    step = curve.x[1] - curve.x[0]
    times = curve.x[0] + step * np.arange(-200, len(curve.x) + 200)
    estimate = np.pad(curve.y, 200)
    wide = np.arange(-100e-9, 200e-9, 1e-11)
    light = truth.rate_hz(wide)
    centre = times @ estimate / estimate.sum() - wide @ light / light.sum()

    def error(shift_ns):
        true = truth.rate_hz(times - centre - 1e-9 * shift_ns)
        return np.linalg.norm(estimate - true) / np.linalg.norm(true)

    return optimize.minimize_scalar(error, bounds=(-0.6, 0.6)).fun


def assert_covers(estimate, true, *, within=None):
    """Within four of its own standard errors, and if asked within a share of the truth."""
    assert estimate.value is not None, estimate.reason
    assert abs(estimate.value - true) < 4 * estimate.stderr, (estimate, true)
    if within is not None:
        assert abs(estimate.value / true - 1) < within, (estimate, true)
