"""From a stored, perhaps rounded, list of sample times to a start and an interval."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._errors import InputError

_UNEVENNESS = 0.05


def is_time_axis(values: NDArray[Any]) -> bool:
    """Whether values rise in even steps, as times do and samples do not."""
    if len(values) < 3 or not (abs(values) < 1e30).all():
        return False
    steps = np.diff(values.astype(np.float64))
    return bool(steps.mean() > 0 and np.ptp(steps) < 0.5 * steps.mean())


def even_axis(
    times: NDArray[Any],
    *,
    what: str,
    stated_dt_s: float | None = None,
    place: Callable[[int], str] = "sample {}".format,
) -> tuple[float, float]:
    """The first time and the step. Times may stray from an even grid only by their rounding."""
    if not (good := abs(times) < 1e30).all():
        raise InputError(f"{what} has no time at {place(int(good.argmin()))}: mend or remove it")
    count, first = len(times), float(times[0])
    step = (float(times[-1]) - first) / max(count - 1, 1)
    if stated_dt_s is None and not step > 0:
        raise InputError(f"the times in {what} do not rise: save them with more digits")
    return first, stated_dt_s or step
