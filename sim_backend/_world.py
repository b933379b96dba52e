"""The state of the physical bench, which its instruments share."""

import threading
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from apdbench.sim_backend._parameters import Parameters
from apdbench.sim_backend._physics import PhysicalSetup, Volley

Stream = Literal["draw", "capture", "free-run"]
_STREAMS = ("draw", "capture", "free-run")


class World:
    """Parameters, clock and random numbers. Hold ``lock`` to use it.

    The clock counts laser shots, never wall time, and each volley has a seed of its own. So
    neither timing nor polling, nor which channels are read, changes any number.
    """

    def __init__(self, parameters: Parameters, seed: int) -> None:
        self.lock = threading.RLock()
        self.setup = PhysicalSetup(parameters)
        self.bias_history_v = [self.bias_v]
        self._seed = seed
        self._volleys: Counter[Stream] = Counter()
        self._clock_s: dict[Stream, float] = {"draw": 0.0, "capture": 0.0}

    @property
    def bias_v(self) -> float:
        bench = self.setup.bench
        return bench.nominal_bias_v if bench.bias_v is None else bench.bias_v

    def update(self, changes: Mapping[str, Any]) -> None:
        self.setup = PhysicalSetup(self.setup.bench.changed(changes))
        if self.bias_v != self.bias_history_v[-1]:
            self.bias_history_v.append(self.bias_v)

    def fire(self, stream: Stream, shots: int) -> tuple[Volley, list[np.random.Generator]]:
        """The next shots, with a generator for the trigger and one for each of four channels."""
        key = (_STREAMS.index(stream), self._volleys[stream])
        self._volleys[stream] += 1
        seeds = np.random.SeedSequence(self._seed, spawn_key=key).spawn(6)
        laser, *others = (np.random.Generator(np.random.SFC64(seed)) for seed in seeds)
        clock_s = self._clock_s.get(stream, self._clock_s["capture"])
        if stream in self._clock_s:
            self._clock_s[stream] += shots / self.setup.bench.repetition_rate_hz
        return self.setup.fire(laser, clock_s, shots), others
