"""Totals over any number of processed shots, in constant memory."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from apdbench.analysis._core import Flag, Floats, ShotResults, flag_names, format_quantity

_CONSEQUENCES = {
    Flag.CLIPPED: "are clipped, which shifts their delay: widen the vertical range",
    Flag.GATE_EDGE: "lie at the gate's edge: widen or move the gate",
    Flag.AMBIGUOUS: "hold a second pulse: narrow the gate to the one you want",
    Flag.TRUNCATED: "are cut by the record's end: lengthen or move the record",
    Flag.UNRESOLVED: "could be timed only roughly: use more light or another method",
    Flag.NON_FINITE: "hold NaN or infinite samples and were not analysed: check the source",
    Flag.NO_REFERENCE: "have no reference pulse, and so no delay: check the reference channel",
    Flag.BAD_REFERENCE: "have a doubtful reference pulse: check its range and timing",
    Flag.DISTORTED: "differ in shape from the calibration: calibrate on these pulses",
}


@dataclass(frozen=True)
class Moments:
    """Count, mean and summed squared deviation of the finite values seen so far."""

    count: int = 0
    centre: float = 0.0
    squares: float = 0.0

    def including(self, values: Floats) -> Moments:
        values = values[np.isfinite(values)]
        if values.size == 0:
            return self
        # Merged about the means: raw sums would lose picoseconds on top of milliseconds.
        count, centre = self.count + values.size, float(values.mean())
        step = centre - self.centre
        between = step**2 * self.count * values.size / count
        squares = self.squares + float(np.square(values - centre).sum()) + between
        return Moments(count, self.centre + step * values.size / count, squares)

    @property
    def mean(self) -> float | None:
        return self.centre if self.count else None

    @property
    def std(self) -> float | None:
        return math.sqrt(self.squares / (self.count - 1)) if self.count > 1 else None


class Summary:
    """Counts and delay statistics of `ShotResults`, added batch by batch.

    Delay statistics cover every shot that has a delay, flagged or not; `warnings` tells of the
    flagged ones. A value is None while there are too few shots for it.
    """

    def __init__(self, results: ShotResults | None = None) -> None:
        self.shots = 0
        self.detected = 0
        self._flags: Counter[Flag] = Counter()
        self._delay = self._unflagged_delay = self._variance = self._level = Moments()
        if results is not None:
            self.add(results)

    def add(self, results: ShotResults) -> None:
        self.shots += len(results)
        self.detected += int(np.count_nonzero(results.detected))
        self._delay = self._delay.including(results.delay_s)
        self._unflagged_delay = self._unflagged_delay.including(results.delay_s[results.flags == 0])
        self._variance = self._variance.including(np.square(results.delay_stderr_s))
        self._level = self._level.including(results.level)
        raised = results.flags[results.flags != 0]
        self._flags += Counter({flag: int(np.count_nonzero(raised & flag.value)) for flag in Flag})

    @property
    def timed(self) -> int:
        """Shots that have a delay."""
        return self._delay.count

    @property
    def delay_mean_s(self) -> float | None:
        return self._delay.mean

    @property
    def delay_std_s(self) -> float | None:
        """The measured jitter."""
        return self._delay.std

    @property
    def delay_mean_stderr_s(self) -> float | None:
        """Standard error of the mean, for independent shots."""
        return None if self._delay.std is None else self._delay.std / math.sqrt(self.timed)

    @property
    def predicted_std_s(self) -> float | None:
        """The jitter that the receiver's noise explains: the RMS of the shots' standard errors."""
        return None if self._variance.mean is None else math.sqrt(self._variance.mean)

    @property
    def level_mean(self) -> float | None:
        """Mean energy of the detected pulses, relative to the calibration's."""
        return self._level.mean

    @property
    def flagged(self) -> dict[str, int]:
        """How many shots carry each flag that occurred."""
        return {flag_names(flag)[0]: count for flag, count in sorted(self._flags.items())}

    @property
    def warnings(self) -> tuple[str, ...]:
        found = [
            f"{count} of {self.shots} shots {_CONSEQUENCES[flag]}"
            for flag, count in sorted(self._flags.items())
        ]
        sound = self._unflagged_delay
        if sound.count < self.timed and sound.std is not None:
            found.append(
                f"the delay statistics include {self.timed - sound.count} flagged shots; without "
                f"them the mean is {format_quantity(sound.centre, 's', 6)} and the standard "
                f"deviation {format_quantity(sound.std, 's', 3)}"
            )
        return tuple(found)

    def as_dict(self) -> dict[str, Any]:
        """The numbers under the keys that ``apdbench process --json`` prints."""
        return {
            "shots": self.shots,
            "detected": self.detected,
            "timed": self.timed,
            "delay_mean_s": self.delay_mean_s,
            "delay_mean_stderr_s": self.delay_mean_stderr_s,
            "delay_std_s": self.delay_std_s,
            "predicted_std_s": self.predicted_std_s,
            "level_mean": self.level_mean,
            "flagged": self.flagged,
        }

    def __repr__(self) -> str:
        return f"Summary({', '.join(f'{key}={value}' for key, value in self.as_dict().items())})"
