"""Simulated shots and a calibration of them, shared by the engine's and the window's tests."""

import time
from functools import cache

from apdbench._storage.recording.recorder import Recorder
from apdbench.analysis._calibration.stages import calibrate
from apdbench.analysis._core.shots import Shots
from apdbench.sim_backend import SimulatedBench

ARRIVAL_S = SimulatedBench().truth.arrival_s
BOUND_S = 92.6e-12  # The reference bench's least delay error, from direct optimisation.
PATIENCE_S = 60


def drawn(count, *, seed=1, lit=True, delays_s=None, **parameters):
    with SimulatedBench(seed=seed, **parameters) as bench:
        shots = bench.draw(count, points=400, t0_s=0.0, lit=lit, delays_s=delays_s)
    return Shots(shots.volts, shots.dt_s, timestamps_s=shots.clock_s, channel="CH1")


@cache
def calibration():
    lit, dark = drawn(2000, seed=101), drawn(1000, seed=102, lit=False)
    return calibrate(lit, dark, transimpedance_ohm=5e3, ionization_ratio=0.02)


def recorded(path, shots, notes=""):
    with Recorder(path, notes=notes) as recorder:
        recorder.append(shots)
    return path


def wait_for(engine, condition, pause=time.sleep):
    """Returns the first state that meets the condition."""
    deadline = time.monotonic() + PATIENCE_S
    while not condition(state := engine.state):
        assert time.monotonic() < deadline, (state.task, state.notices, state.analysis.problem)
        pause(0.01)
    return state
