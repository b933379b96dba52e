"""From which shot to which something has been wrong, by Page's cumulative sum."""

import numpy as np

from apdbench.analysis._core import Floats, Integers
from apdbench.analysis._kernel.compile import entry_point

# The evidence, as a log likelihood ratio, that starts or ends an episode. If scores were true
# ratios, sound shots would start one in e^20 = 5e8 shots at most.
_EVIDENCE = 20.0
_SUM, _ONGOING, _START, _FIRST, _LAST, _COUNT, _TOTAL, _NEW_COUNT, _NEW_TOTAL = range(9)


class Episodes:
    """Takes a score for each shot, positive where it speaks for the fault, and its size there."""

    def __init__(self) -> None:
        self._state = np.zeros(9)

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
        """The start of the first, the end of the last, and whether that goes on."""
        first, last, ongoing = self._state[[_FIRST, _LAST, _ONGOING]]
        return {"first_shot": int(first), "last_shot": int(last), "ongoing": bool(ongoing)}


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
            if state[_COUNT] == 0:
                state[_FIRST] = state[_START]
            state[_SUM], state[_ONGOING], state[_LAST] = _EVIDENCE, 1, numbers[shot]
            state[_COUNT] += state[_NEW_COUNT]
            state[_TOTAL] += state[_NEW_TOTAL]
            state[_NEW_COUNT] = state[_NEW_TOTAL] = 0
