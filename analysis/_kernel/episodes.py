"""From which shot to which something has been wrong, by Page's cumulative sum."""

from typing import Any

import numpy as np

from apdbench.analysis._core import Finding, Floats, Integers
from apdbench.analysis._kernel.compile import entry_point

# The evidence, as a log likelihood ratio, that starts or ends an episode. If scores were true
# ratios, sound shots would start one in e^20 = 5e8 shots at most.
_EVIDENCE = 20.0
_SUM, _ONGOING, _START, _FIRST, _LAST, _COUNT, _TOTAL, _NEW_COUNT, _NEW_TOTAL, _LATEST = range(10)


class Episodes:
    """Takes a score for each shot, positive where it speaks for the fault, and its size there."""

    def __init__(self) -> None:
        self._state = np.zeros(10)

    def add(self, numbers: Integers, scores: Floats, sizes: Floats) -> None:
        """Shots whose size is NaN say nothing."""
        _accumulate(scores, sizes, numbers, self._state)

    def __bool__(self) -> bool:
        return bool(self._state[_COUNT])

    @property
    def size(self) -> float:
        """The mean within the episodes."""
        return float(self._state[_TOTAL] / self._state[_COUNT])

    @property
    def span(self) -> dict[str, int]:
        """The starts of the first and of the last, the last one's end, and whether it goes on."""
        first, latest, last, ongoing = map(int, self._state[[_FIRST, _LATEST, _LAST, _ONGOING]])
        return {
            "first_shot": first,
            "latest_start": latest,
            "last_shot": last,
            "ongoing": bool(ongoing),
        }


@entry_point
def _accumulate(scores: Floats, sizes: Floats, numbers: Integers, state: Floats) -> None:
    for shot in range(len(scores)):
        if np.isnan(sizes[shot]):
            continue
        if state[_SUM] == 0:
            state[_START] = numbers[shot]
        state[_SUM] += scores[shot]
        state[_NEW_COUNT] += 1
        state[_NEW_TOTAL] += sizes[shot]
        if state[_SUM] <= 0:
            state[_SUM] = state[_ONGOING] = state[_NEW_COUNT] = state[_NEW_TOTAL] = 0
        elif state[_SUM] >= _EVIDENCE:
            if state[_ONGOING] == 0:
                state[_LATEST] = state[_START]
            if state[_COUNT] == 0:
                state[_FIRST] = state[_START]
            state[_SUM], state[_ONGOING], state[_LAST] = _EVIDENCE, 1, numbers[shot]
            state[_COUNT] += state[_NEW_COUNT]
            state[_TOTAL] += state[_NEW_TOTAL]
            state[_NEW_COUNT] = state[_NEW_TOTAL] = 0


def spanned(text: str, code: str, setting: str | None = None, **figures: Any) -> Finding:
    """A finding whose ``figures`` say from which shot to which."""
    until = "on" if figures["ongoing"] else f"to {figures['last_shot']}"
    first, latest = figures["first_shot"], figures.get("latest_start", figures["first_shot"])
    before = "" if first == latest else f" (and before, from shot {first})"
    return Finding(f"from shot {latest} {until}{before}, {text}", code, setting, **figures)
