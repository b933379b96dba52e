"""A limit on the time spent reading segments one at a time."""

import math
from collections.abc import Iterator

from apdbench.instrument._link import Link


class ReadBudget:
    """Some scopes need 0.3 s for each segment, which makes minutes of a full memory.

    Attributes:
        seconds: What the next read-out may take.
        cut_to: How many segments it reached, if it ran out of time.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self.seconds = math.inf
        self.cut_to: int | None = None

    def segments(self, count: int) -> Iterator[int]:
        """Indices from 0, for as long as there is time."""
        began_s = self._link.now_s()
        for index in range(count):
            if index > 1 and self._link.now_s() - began_s > self.seconds:
                self.cut_to = index
                return
            yield index
