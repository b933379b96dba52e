"""The simulator's speed, and the statistics of the very shots that were timed."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pyvisa

from apdbench.sim_backend import PRESETS, SimulatedBench
from benchmarks._harness import Figure, best_times

_ELECTRON_CHARGE_C = 1.602176634e-19
_SEGMENTS = 1000
_TARGET = 10_000


def _campbell_errors(bench: SimulatedBench, volts: np.ndarray, t_s: np.ndarray) -> list[Figure]:
    """Cumulants over the pulse against Campbell's theorem, in standard errors."""
    truth, step_s = bench.truth, 5e-12
    m, k = truth.gain, truth.ionization_ratio or 0.0
    spread = (m - 1) * m * (1 + k * (m - 1))
    skew = spread * m * (2 * k * (1 - 1 / m) + 2 / m - 1) + 3 * spread**2 / m
    gains = (m, spread + m**2, skew + 3 * m * spread + m**3)
    near = np.abs(t_s - truth.arrival_s - 2e-9) < 4e-9
    tau_s = truth.arrival_s + np.arange(-10e-9, 10e-9, step_s)
    kernel = truth.response(t_s[near, None] - tau_s) * _ELECTRON_CHARGE_C * truth.transimpedance_ohm
    samples = volts[:, near].astype(float)
    centred = samples - samples.mean(axis=0)
    noise = np.mean(np.square(volts[:, :200], dtype=float), axis=1, keepdims=True)
    measured = {"mean": samples, "variance": centred**2 - noise}
    measured["third cumulant"] = centred**3 - 3 * centred.var(axis=0) * centred
    figures = []
    for order, (name, terms) in enumerate(measured.items(), start=1):
        expected = gains[order - 1] * (kernel**order @ truth.rate_hz(tau_s)).sum() * step_s
        per_shot = terms.sum(axis=1)
        ratio = per_shot.mean() / expected
        stderr = per_shot.std() / np.sqrt(len(per_shot)) / expected
        note = f"ratio {ratio:.4f} ± {stderr:.4f}"
        label = f"{name} of the timed shots, off Campbell's"
        figures.append(Figure(label, abs(ratio - 1) / stderr, "stderr", at_most=4, note=note))
    return figures


def _speed(
    name: str, job: Callable[[], object], shots: int, at_least: float | None = None
) -> Figure:
    """By the wall clock. The note gives CPU time, which other load disturbs less."""
    job()
    started = time.process_time()
    (wall_s,) = best_times(job, repeats=3)
    note = f"{3 * shots / (time.process_time() - started):.0f} per CPU second"
    return Figure(name, shots / wall_s, "shots/s", at_least=at_least, note=note)


def _through_visa(name: str, batches: int) -> Figure:
    with SimulatedBench("keysight") as bench:
        scope = pyvisa.ResourceManager(bench.visa_library).open_resource(bench.scope_resource)
        scope.write(f":ACQ:MODE SEGM;SEGM:COUN {_SEGMENTS};:WAV:SEGM:ALL ON")

        def capture() -> None:
            for _ in range(batches):
                scope.write(":SING;:WAV:DATA?")
                scope.read_bytes(10 + _SEGMENTS * 1000 + 1, chunk_size=1 << 21)

        return _speed(name, capture, batches * _SEGMENTS, _TARGET)


def run(quick: bool) -> list[Figure]:
    shots, case = 4000 if quick else 20_000, "1,000 points, 1,000 photoelectrons"
    bench, last = SimulatedBench(), {}
    figures = [
        _speed(
            f"draw, {case}", lambda: last.update(shots=bench.draw(shots, bits=8)), shots, _TARGET
        ),
        _through_visa(f"@apdsim, {case}", shots // 2000),
    ]
    drawn = last["shots"]
    figures += _campbell_errors(bench, drawn.volts, drawn.t0_s[0] + drawn.dt_s * np.arange(1000))
    others = {name: SimulatedBench(preset=name) for name in PRESETS[1:]}
    others["silicon at 100,000 photoelectrons"] = SimulatedBench(photoelectrons=1e5)
    for name, other in others.items():
        figures.append(_speed(f"draw, {name}", partial(other.draw, 1000, bits=8), 1000))
    return figures
