"""Newton's method that cannot run away."""

import math
from collections.abc import Callable


def increasing_root(
    function: Callable[[float], tuple[float, float]], start: float, step: float, tolerance: float
) -> float:
    """Where an increasing ``function``, which returns its value and slope, is near zero.

    SciPy's bracketing solvers take no slope, and its Newton takes no bracket. Here each value
    costs an FFT or more and may be infinite, so both are needed. ``step`` limits the first move.
    """
    low, high, x, moved = -math.inf, math.inf, start, math.inf
    for _ in range(200):
        value, slope = function(x)
        low, high = (x, high) if value < 0 else (low, x)
        usable = math.isfinite(value) and 0 < slope < math.inf
        move = -value / slope if usable else -math.copysign(math.inf, value)
        if abs(value) <= tolerance:
            return x + move if low < x + move < high and abs(move) < step else x
        if math.isinf(high - low):
            move = min(max(move, -step), step)
            step *= 4
        elif high - low <= 1e-12 * abs(x):
            break
        elif not low < x + move < high or abs(move) > moved / 2:
            move = (low + high) / 2 - x
        x, moved = x + move, abs(move)
    return low if math.isfinite(low) else x
