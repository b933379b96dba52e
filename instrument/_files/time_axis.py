"""From a stored, perhaps rounded, list of sample times to a start and a step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Finding, Floats, InputError, Integers
from apdbench.instrument._files.overrange import is_number
from apdbench.instrument._files.problems import ambiguous, malformed

LONGEST_BARE_STEP = 0.01
"""Times with no unit that step by this much or more are not in seconds."""

TIMES_RUN_ON = Finding(
    "the times run on through the shots, so each is taken to start as the first", "times-run-on"
)

_UNEVENNESS = 0.05
_MOST_DIGITS = 10


def is_time_axis(values: NDArray[Any]) -> bool:
    """Whether values rise in even steps, as times do and samples do not."""
    if len(values) < 3 or not is_number(values.astype(np.float64)).all():
        return False
    steps = np.diff(values.astype(np.float64))
    return bool(steps.mean() > 0 and np.ptp(steps) < 0.5 * steps.mean())


def holds_pairs(times: Floats) -> bool:
    """Whether each time stands twice, by design and not by rounding."""
    if len(times) < 4 or len(times) % 2 or not np.array_equal(times[::2], times[1::2]):
        return False
    return bool(np.median(np.diff(times[::2]) / _resolution(times)[2::2]) > 1.5)


def even_axis(
    times: NDArray[Any], what: str, stated_step: float | None, lines: Integers | None = None
) -> tuple[float, float]:
    """The first time and the step. Times may stray from an even grid only by their rounding.

    A step that the file states is more exact than its times, and is taken if they bear it out.
    """
    times = times.astype(np.float64)

    def place(at: int) -> str:
        return f"sample {at}" if lines is None else f"line {lines[at]}"

    def uneven(at: int) -> InputError:
        return malformed(
            f"the times in {what} are not evenly spaced at {place(at)}, where {times[at]:.10g} "
            f"follows {times[at - 1]:.10g}: look for missing, doubled or sorted rows, or resample"
        )

    if not (good := is_number(times)).all():
        raise malformed(f"{what} has no time at {place(int(good.argmin()))}: mend or remove it")
    first, span = float(times[0]), float(times[-1] - times[0])
    if len(times) < 2 or not np.ptp(times):
        if stated_step:
            return first, stated_step
        raise malformed(f"the times in {what} do not rise: save them with more digits")
    resolution, index = _resolution(times), np.arange(len(times))
    step = span / (len(times) - 1)
    if (gap := _first_gap(times, resolution, step)) is not None:
        raise uneven(gap)
    slack = resolution + _UNEVENNESS * step
    coarse_ends = max(resolution[0], resolution[-1]) > 1e-5 * span
    if coarse_ends and np.ptp(times - step * index) > 1e-6 * step:
        # The two ends are too coarse to give the step, but all the times together do.
        slope, start = np.polyfit(index, times - first, 1, w=1 / slack)
        first += float(start) if resolution[0] > _UNEVENNESS * step else 0.0
        step = float(slope)
    stray = abs(times - first - step * index) - slack - resolution[0] / 2
    if stray.max() > 0:
        raise uneven(max(1, int(stray.argmax())))
    if stated_step and abs(stated_step - step) * len(times) <= slack[0] + slack[-1]:
        return first, stated_step
    if resolution.max() > 0.02 * span and np.ptp(np.diff(times)) > _UNEVENNESS * step:
        raise ambiguous(
            f"the times in {what} are too coarsely rounded to give the sample interval: "
            "save them with more digits, or remove them and give the interval"
        )
    return first, step


def _resolution(times: Floats) -> Floats:
    """The worth of the last digit of each time, whether decimals or digits were fixed."""
    sizes = abs(times)
    shown = sizes > 1e-30
    decades = np.floor(np.log10(np.where(shown, sizes, 1e-30)) + 1e-9)
    sample = slice(None, None, 1 + 2 * (len(times) // 4000))

    def divides(unit: Floats | float) -> bool:
        ratio = (sizes / unit)[sample]
        return bool((abs(ratio - np.round(ratio)) < 1e-4).all())

    digits = next((n for n in range(1, _MOST_DIGITS) if divides(10 ** (decades - n + 1))), 16)
    top = int(decades.max())
    fixed = next((10.0**n for n in range(top, top - _MOST_DIGITS, -1) if divides(10.0**n)), 0.0)
    # Many scopes work their times out in single precision.
    return np.asarray(np.maximum(10 ** (decades - digits + 1), max(fixed, 2.4e-7 * sizes.max())))


def _first_gap(times: Floats, resolution: Floats, step: float) -> int | None:
    """The first time that does not follow from the one before it."""
    steps = np.diff(times)
    usual, coarsest = float(np.median(steps)), np.maximum(resolution[1:], resolution[:-1])
    # Coarse rounding misleads the median, and a long gap the mean.
    surprise = np.minimum(abs(steps - usual), abs(steps - step))
    wrong = (steps < 0) | (surprise > 2.01 * coarsest + 0.25 * abs(usual))
    if step <= 0 or wrong.any():
        return int(wrong.argmax()) + 1
    # Where the step is the last digit, rounding also skips or repeats a time, but regularly.
    odd = np.flatnonzero((abs(steps - usual) > 0.75 * usual) & (coarsest < 1.01 * usual))
    regular = abs(usual - step) > 0.1 * step or (len(odd) > 3 and np.ptp(np.diff(odd)) <= 1)
    return int(odd[0]) + 1 if 0 < len(odd) < len(steps) / 10 + 1 and not regular else None
