"""Shots straight from the physics, with no scope in between."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apdbench.sim_backend._catalogue import SimulationError
from apdbench.sim_backend._physics import Counts, Floats, Recording, Volts
from apdbench.sim_backend._world import World


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnShots:
    """Records of shape (shots, points), and each shot's truth of shape (shots,).

    Attributes:
        volts: The APD channel; with ``bits``, equal to ``codes * volts_per_code + offset_v``.
        codes: Signed converter codes, or None without ``bits``.
        reference_volts: The reference channel, never quantised, or None.
        t0_s: Time of each shot's first sample after the trigger.
        clock_s: The bench's time at each shot.
        arrival_s: When each shot's mean output peaks after the trigger.
        delay_s: The same after its reference pulse's peak.
        energy: The light that was sent, relative to the nominal pulse.
        photoelectrons: How many the pulse freed.
    """

    volts: Volts
    codes: NDArray[np.int8] | NDArray[np.int16] | None
    volts_per_code: float
    offset_v: float
    reference_volts: Volts | None
    dt_s: float
    t0_s: Floats
    clock_s: Floats
    arrival_s: Floats
    delay_s: Floats
    energy: Floats
    photoelectrons: Counts


class BareBench:
    """The laser and the receiver, with no instruments."""

    _world: World

    def draw(
        self,
        shots: int,
        *,
        dt_s: float = 0.4e-9,
        points: int = 1000,
        t0_s: float = -100e-9,
        lit: bool = True,
        delays_s: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        bits: int | None = None,
        span_v: tuple[float, float] | None = None,
        reference: bool = False,
        trigger_phase: bool = False,
    ) -> DrawnShots:
        """Fresh shots with no scope in between, and the truth of each.

        Args:
            t0_s: Time of the first sample after the trigger.
            lit: False leaves out the laser's pulse at the APD. Background light stays.
            delays_s: Added to the bench's delay: one number, or one for each shot.
            levels: Factors on the light that reaches the APD, likewise.
            bits: Quantise and clip to this many bits over ``span_v``, the lowest and highest
                volts. By default the span fits the lit bench.
            reference: Also draw the reference channel.
            trigger_phase: Shift each shot's samples by up to half a step either way.
        """
        for name, size in (("shots", shots), ("points", points)):
            counts = isinstance(size, int | np.integer) and size > 0
            _require(counts, f"{name} must be a whole number from 1")
        shortest_s = 1e-6 / self._world.setup.bench.bandwidth_hz
        _require(shortest_s <= dt_s <= 1, f"dt_s must be from {shortest_s:g} to 1 s")
        _require(math.isfinite(t0_s), "t0_s must be finite")
        _require(bits is None or bits in range(2, 17), "bits must be None, or from 2 to 16")
        _require(span_v is None or span_v[0] < span_v[1], "span_v must be (lowest, highest)")
        extra_s = _per_shot("delays_s", delays_s, 0.0, shots)
        level = _per_shot("levels", levels, 1.0, shots)
        _require(bool((level >= 0).all()), "levels must not be negative")
        with self._world.lock:
            setup = self._world.setup
            volley, (trigger_rng, apd_rng, reference_rng, *_) = self._world.fire("draw", shots)
        sent = replace(volley, arrival_s=volley.arrival_s + extra_s, energy=volley.energy * level)
        starts_s = t0_s + trigger_phase * dt_s * trigger_rng.uniform(-0.5, 0.5, shots)
        recording = Recording(setup, sent, starts_s, dt_s, points, lit=lit)
        volts, codes, step_v, centre_v = recording.apd(apd_rng), None, 1.0, 0.0
        if bits is not None:
            low_v, high_v = span_v or setup.span_v()
            step_v, centre_v = (high_v - low_v) / 2**bits, (high_v + low_v) / 2
            quantise(volts, centre_v, step_v, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
            codes = volts.astype(np.int8) if bits <= 8 else volts.astype(np.int16)
            volts *= step_v
            volts += centre_v
        monitor = Recording(setup, volley, starts_s, dt_s, points, lit=lit)
        return DrawnShots(
            volts=volts,
            codes=codes,
            volts_per_code=step_v,
            offset_v=centre_v,
            reference_volts=monitor.reference(reference_rng) if reference else None,
            dt_s=dt_s,
            t0_s=starts_s,
            clock_s=sent.clock_s,
            arrival_s=sent.arrival_s,
            delay_s=sent.arrival_s - sent.reference_s,
            energy=sent.energy,
            photoelectrons=recording.photoelectrons,
        )


def quantise(volts: Volts, centre_v: float, step_v: float, lowest: int, highest: int) -> None:
    """Turn volts into whole, clipped codes, in place."""
    volts -= centre_v
    volts *= 1 / step_v
    np.clip(np.rint(volts, out=volts), lowest, highest, out=volts)


def _per_shot(name: str, values: ArrayLike | None, default: float, shots: int) -> Floats:
    array = np.asarray(default if values is None else values, dtype=np.float64)
    fits = array.shape in ((), (shots,)) and bool(np.isfinite(array).all())
    _require(fits, f"{name} must be one finite number, or one for each of the {shots} shots")
    return np.broadcast_to(array, shots)


def _require(holds: bool, rule: str) -> None:
    if not holds:
        raise SimulationError(rule)
