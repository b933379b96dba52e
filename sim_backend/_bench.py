"""The simulated bench as users hold it."""

import os
from collections.abc import Iterable
from numbers import Integral
from typing import Any, Self

from numpy.typing import ArrayLike

from apdbench.sim_backend._catalogue import MODELS, VARIANTS
from apdbench.sim_backend._draw import DrawnShots, draw_shots
from apdbench.sim_backend._errors import SimulationError, unknown
from apdbench.sim_backend._presets import load_preset
from apdbench.sim_backend._truth import Truth, truth_of
from apdbench.sim_backend._world import World


class SimulatedBench:
    """A laser, an APD receiver on channel 1 and a reference photodiode on channel 2."""

    def __init__(
        self,
        model: str = "keysight",
        *,
        preset: str | os.PathLike[str] = "silicon",
        seed: int = 0,
        faults: Iterable[str] = (),
        front_panel: str = "ready",
        **parameters: Any,
    ) -> None:
        if model not in MODELS + VARIANTS:
            raise unknown("scope model", model, MODELS + VARIANTS)
        if not isinstance(seed, Integral) or seed < 0:
            raise SimulationError(f"seed = {seed!r}: give a whole number from 0")
        self.model = model
        self._world = World(load_preset(preset).changed(parameters), seed)

    @property
    def truth(self) -> Truth:
        """A snapshot of what the bench really is."""
        with self._world.lock:
            return truth_of(self._world.setup, self._world.bias_history_v)

    def update(self, **parameters: Any) -> None:
        """Change parameters, from any thread. They hold from the next capture."""
        with self._world.lock:
            self._world.update(parameters)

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
        return draw_shots(
            self._world,
            shots,
            dt_s=dt_s,
            points=points,
            t0_s=t0_s,
            lit=lit,
            delays_s=delays_s,
            levels=levels,
            bits=bits,
            span_v=span_v,
            reference=reference,
            trigger_phase=trigger_phase,
        )

    def close(self) -> None:
        """Release the bench."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
