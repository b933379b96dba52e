"""Checks that keep repeated, partial and mis-scaled shots from being delivered."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Shots
from apdbench.instrument._link import InputSetup, TransientError

# The codes span the screen or somewhat more, and several screens where a scope magnifies.
_CODE_SPAN_IN_SCREENS = (1 / 8, 16)
# The last code of an 8-bit ADC may lie one step inside the screen's edge.
_EDGE = 0.5 - 1 / 250
_COMPARED_POINTS = 2048
_NOISY_REVERSALS = 16


def checked_scale(shots: Shots, setup: InputSetup) -> Shots:
    """Compare the scale with the input's range, and fill in the codes that count as clipped."""
    if shots.codes.dtype.kind == "f":
        if not (np.abs(shots.codes) < 1e30).all():
            raise TransientError(f"{shots.channel} holds values that are not numbers")
    else:
        low, high = shots.clip_codes or (0, 256**shots.codes.itemsize)
        screens = (high - low) * abs(shots.scale) / setup.range_v
        if not _CODE_SPAN_IN_SCREENS[0] < screens < _CODE_SPAN_IN_SCREENS[1]:
            raise TransientError(
                f"the scale of {shots.channel}, {shots.scale:g} V for each code, does not fit "
                f"its range of {setup.range_v:g} V"
            )
    if shots.clip_codes is not None:
        return shots
    low, high = sorted(
        (setup.offset_v + side * setup.range_v - shots.offset) / shots.scale
        for side in (-_EDGE, _EDGE)
    )
    if shots.codes.dtype.kind != "f":
        limits = np.iinfo(shots.codes.dtype)
        top = limits.max + 1 - 256 ** (shots.codes.itemsize - 1)
        low, high = max(math.ceil(low), limits.min), min(math.floor(high), top)
    return replace(shots, clip_codes=(float(low), float(high)))


class RepeatGuard:
    """Refuses a noisy trace that has been seen before. Quiet ones can honestly be equal."""

    def __init__(self) -> None:
        self._previous: set[int] = set()

    def check(self, channels: list[Shots]) -> bool:
        """Return whether anything differs from the capture before."""
        seen: set[int] = set()
        for shots in channels:
            for row in shots.codes[:, :_COMPARED_POINTS]:
                fingerprint = hash(row.tobytes())
                if (fingerprint in seen or fingerprint in self._previous) and _is_noisy(row):
                    raise TransientError(f"{shots.channel} gave the same record twice")
                seen.add(fingerprint)
        differs, self._previous = not seen <= self._previous, seen
        return differs


def _is_noisy(row: NDArray[Any]) -> bool:
    steps = np.sign(np.diff(row.astype(np.float64)))
    return bool(np.count_nonzero(np.diff(steps[steps != 0])) >= _NOISY_REVERSALS)
