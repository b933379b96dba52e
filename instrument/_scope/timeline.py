"""One time axis and one clock for all the captures of a scope."""

import math
from dataclasses import replace

import numpy as np

from apdbench.analysis._core import Floats, Shots
from apdbench.instrument._link import tidy


class Timeline:
    def __init__(self) -> None:
        self._epoch_s: float | None = None
        self._last_s = -math.inf
        self._interval_s = 1e-6
        self.starts_s: dict[str, float] = {}

    def stamps(self, shots: Shots, finished_at_s: float) -> Floats:
        """Times since the first shot: the scope's within a capture, the computer's between."""
        within = np.zeros(len(shots)) if shots.timestamps_s is None else shots.timestamps_s
        within = within - within[0]
        if within[-1] > 0:
            self._interval_s = float(np.median(np.diff(within)))
        first_s = finished_at_s - float(within[-1])
        if self._epoch_s is None:
            self._epoch_s = first_s
        stamps: Floats = within + max(first_s - self._epoch_s, self._last_s + self._interval_s)
        self._last_s = float(stamps[-1])
        return stamps

    def on_common_axis(self, shots: Shots) -> Shots:
        """Keep ``t0_s`` the same from capture to capture, with the rest in each shot's offset."""
        if shots.start_offsets_s is None:
            return replace(shots, t0_s=tidy(shots.t0_s))
        starts_s = shots.t0_s + shots.start_offsets_s
        t0_s = self.starts_s.get(shots.channel, math.inf)
        if abs(starts_s.min() - t0_s) > 2 * shots.dt_s:
            t0_s = tidy(math.floor(starts_s.min() / shots.dt_s + 1e-6) * shots.dt_s)
            self.starts_s[shots.channel] = t0_s
        return replace(shots, t0_s=t0_s, start_offsets_s=starts_s - t0_s)
