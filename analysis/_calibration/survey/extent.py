"""How far a mean pulse reaches, and the undershoot that AC coupling leaves behind it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from apdbench.analysis._core import Floats

END_LEVEL = 0.002  # Of the peak. What lies below changes no result.
_LOBE_SIGMAS = 5  # Noise never reaches this among a record's points.
# The sharpest smoothing serves at which the peak is this many errors high, or nearly at its best.
_CLEAR_PEAK, _NEARLY_BEST = 40.0, 0.85


class Extent(NamedTuple):
    """Indices in a mean trace: the window with its margins, and within it the pulse."""

    start: int
    rise: int
    peak: int
    fall: int
    stop: int


def find_extent(mean: Floats, errors: dict[int, float]) -> Extent:
    """``errors`` holds the noise of ``mean`` after averaging over each of some widths."""
    smoothed = {width: ndimage.uniform_filter1d(mean, width) for width in errors}
    clarity = {width: smoothed[width].max() / errors[width] for width in errors}
    enough = min(_CLEAR_PEAK, _NEARLY_BEST * max(clarity.values()))
    width = min(w for w in errors if clarity[w] >= enough)
    trace, error = smoothed[width], errors[width]
    peak = int(trace.argmax())
    level = max(END_LEVEL * trace[peak], error)
    lobe = max(level, _LOBE_SIGMAS * error)
    gap = 2 * int(np.count_nonzero(trace > trace[peak] / 2)) + 2
    before = _reach(trace[peak::-1], level, lobe, gap)
    after = _reach(trace[peak:], level, lobe, gap)
    # Noise hides more of a weak pulse's tail.
    margin = 0.25 if level < 0.01 * trace[peak] else 0.75
    return Extent(
        start=peak - before - 5 - int(margin * before),
        rise=peak - before,
        peak=peak,
        fall=peak + after,
        stop=peak + after + 6 + int(margin * after),
    )


def _reach(side: Floats, level: float, lobe: float, gap: int) -> int:
    """Steps from the peak until the pulse, and any lobes that follow it closely, have ended."""
    end = 0
    while end < len(side):
        low = np.flatnonzero(np.sign(side[end]) * side[end + 1 :] <= level)
        if low.size == 0:
            break
        end += 1 + int(low[0])
        further = np.flatnonzero(np.abs(side[end : end + gap]) > lobe)
        if further.size == 0:
            return end
        end += int(further[0])
    return len(side)


def find_droop(mean: Floats, errors: dict[int, float]) -> float:
    """One sample's time over the time constant of AC coupling, or 0 where none shows.

    Once the light has gone, such a trace is minus this factor times its own running sum.
    """
    pulse = find_extent(np.maximum(mean, 0.0), errors)
    first = pulse.fall + (pulse.fall - pulse.peak) + 2
    tail = slice(first - pulse.rise, first - pulse.rise + 6 * (pulse.fall - pulse.rise))
    trace = mean[max(pulse.rise, 0) :]
    values, sums = trace[tail], (np.cumsum(trace) - trace / 2)[tail]
    if len(values) < 8 or sums[0] <= 0:
        return 0.0
    droop = -float(values @ sums / (sums @ sums))
    explained = droop**2 * (sums @ sums)
    width = max(w for w in errors if w <= len(values))
    significant = explained / len(values) > (_LOBE_SIGMAS * errors[width]) ** 2
    # It must explain most of the tail, and leave a pulse that is not yet a derivative.
    fits = explained > 0.7 * (values @ values - len(values) * errors[1] ** 2)
    return droop if significant and fits and 0 < droop * (pulse.fall - pulse.rise) < 3 else 0.0


def undo_droop(traces: Floats, droop: float) -> Floats:
    """What DC coupling would have shown, along the last axis."""
    return traces + droop * (np.cumsum(traces, axis=-1) - traces / 2)
