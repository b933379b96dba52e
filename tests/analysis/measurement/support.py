"""Simulated shots, and designs from a calibration of them."""

from functools import cache

from apdbench import Measurement, Shots, calibrate, design
from apdbench.sim_backend import SimulatedBench

GATE_S = (40e-9, 60e-9)


def drawn(count, *, seed=1, points=400, lit=True, delays_s=None, levels=None, **bench):
    with SimulatedBench(seed=seed, **bench) as simulated:
        shots = simulated.draw(
            count, points=points, t0_s=0.0, lit=lit, delays_s=delays_s, levels=levels
        )
    return Shots(shots.volts, shots.dt_s)


def noisier(factor):
    return {"n0_a2_per_hz": 9e-24 * factor**2, "scope_noise_v": 1e-4 * factor}


@cache
def calibration(**bench):
    return calibrate(drawn(2000, seed=101, **bench), drawn(2000, seed=102, lit=False, **bench))


@cache
def designed(**request):
    return design(calibration(), **{"method": "matched", **request})


def measured(chosen, shots, **options):
    measurement = Measurement(chosen, **options)
    return measurement.add(shots), measurement.readings()
