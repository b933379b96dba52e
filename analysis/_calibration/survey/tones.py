"""Steady tones that are locked to the trigger, such as a clock or an ADC's interleaving.

They survive in the mean of the shots. With no dark capture they are fitted on both sides of the
pulse and continued under it.
"""

import numpy as np
from scipy import fft, ndimage, optimize

from apdbench.analysis._core import Floats, Integers

_MOST_TONES = 8
_FEWEST_CYCLES, _SHORTEST_SIDE = 5, 32  # Less does not fix a frequency.
_LINE_OVER_BACKGROUND = 40  # Over the median of a periodogram, which chance exceeds once in 2⁴⁰.
_STEADY_WITHIN = 0.4  # A tone's size in each part of the record; set by trial on the simulator.


def locked_lines(mean_trace: Floats) -> Floats:
    """Their sum at each point of the record."""
    tones = np.zeros(len(mean_trace))
    sides = _sides(mean_trace)
    if not sides:
        return tones
    for _ in range(_MOST_TONES):
        # Differences are blind to the pulse's slow tail.
        steps = np.diff(mean_trace - tones)
        frequency = _strongest(steps[sides[0]])
        tone = None if frequency is None else _fit(steps, sides, frequency)
        if tone is None:
            break
        tones += tone
    return tones


def _sides(mean_trace: Floats) -> list[Integers]:
    """The indices before and after the pulse that are many enough, the more numerous first."""
    size = np.abs(mean_trace - np.median(mean_trace))
    near = np.flatnonzero(ndimage.maximum_filter1d(size, 5) > 0.4 * size.max())
    if near.size == 0:
        return []
    width = int(near[-1] - near[0]) + 2
    sides = np.arange(near[0] - 2 * width), np.arange(near[-1] + 4 * width, len(mean_trace) - 1)
    return sorted((side for side in sides if len(side) >= _SHORTEST_SIDE), key=len, reverse=True)


def _strongest(steps: Floats) -> float | None:
    size = 8 * len(steps)
    power = np.abs(fft.rfft((steps - steps.mean()) * np.hanning(len(steps)), size)) ** 2
    background = ndimage.median_filter(power[::8], 25, mode="mirror").repeat(8)[: len(power)]
    power[power <= _LINE_OVER_BACKGROUND * background] = power[: 8 * _FEWEST_CYCLES] = 0.0
    return float(power.argmax() / size) if power.any() else None


def _fit(steps: Floats, sides: list[Integers], guess: float) -> Floats | None:
    used, points = np.concatenate(sides), np.arange(len(steps) + 1)

    def tone(frequency: float) -> Floats:
        angles = 2 * np.pi * frequency * points
        waves = np.column_stack([np.cos(angles), np.sin(angles)])
        sizes = np.linalg.lstsq(np.diff(waves, axis=0)[used], steps[used], 0.1)[0]
        return np.asarray(waves @ sizes)

    def left(frequency: float) -> float:
        return float(np.sum((steps - np.diff(tone(frequency)))[used] ** 2))

    # The gap for the pulse gives the fit side minima, which a search from the guess could take.
    nearby = guess + np.linspace(-0.3, 0.3, 25) / len(sides[0])
    start, reach = min(nearby, key=left), nearby[1] - nearby[0]
    refined = optimize.minimize_scalar(
        left, bounds=(start - reach, start + reach), options={"xatol": 1e-3 * reach}
    )
    best = tone(refined.x)
    # Ringing dies away, and must not be continued.
    change = np.diff(best)
    parts = [*np.array_split(sides[0], 2), *sides[1:]]
    shares = [steps[part] @ change[part] / (change[part] @ change[part] + 1e-300) for part in parts]
    return best if np.abs(np.subtract(shares, 1)).max() < _STEADY_WITHIN else None
