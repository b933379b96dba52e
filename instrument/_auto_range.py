"""Choosing each input's range and offset from a sample of its shots."""

from dataclasses import dataclass

import numpy as np

from apdbench.analysis._shots import Shots

# Avalanche gain has a long tail, and a run is much longer than the sample.
_PEAK_SIGMAS = 7.0
_MARGIN = 1.15
_WIDEN = 4.0
_LEAST_NOISE_CODES = 1.0


@dataclass(frozen=True)
class Window:
    """A span of voltages."""

    range_v: float
    offset_v: float

    def holds(self, other: "Window") -> bool:
        return abs(other.offset_v - self.offset_v) + other.range_v / 2 <= self.range_v / 2


def needed_window(shots: Shots, present: Window, trigger_level_v: float | None) -> Window:
    """What later shots will need, judging by these; a much wider window if they clip."""
    if shots.clipped().any():
        return Window(_WIDEN * present.range_v, present.offset_v)
    volts = shots.values()
    tops, bottoms = volts.max(axis=1), volts.min(axis=1)
    step_v = present.range_v / 250
    high = max(tops.max(), tops.mean() + _PEAK_SIGMAS * tops.std()) + step_v
    low = min(bottoms.min(), bottoms.mean() - _PEAK_SIGMAS * bottoms.std()) - step_v
    if trigger_level_v is not None:
        low, high = min(low, trigger_level_v), max(high, trigger_level_v)
    return Window(float(high - low), float(high + low) / 2)


def window_to_ask(needed: Window, present: Window, asked_before: Window | None) -> Window | None:
    """The next window to try, or None to keep the present one."""
    wanted = Window(_MARGIN * needed.range_v, needed.offset_v)
    if asked_before is None:
        return None if present.holds(needed) and present.range_v < 1.2 * wanted.range_v else wanted
    if present.holds(needed):
        return wanted if wanted.range_v < 0.6 * asked_before.range_v else None
    # The scope may round the range down, or allow so large an offset only on a wider one.
    return Window(max(wanted.range_v, 1.25 * asked_before.range_v), wanted.offset_v)


def coarse_noise_warning(shots: Shots) -> str | None:
    levels = np.unique(shots.codes).astype(np.float64)
    step = np.diff(levels).min() if len(levels) > 1 else np.inf
    # The lower quartile over time, so that the pulse does not count as noise.
    noise_codes = float(np.quantile(shots.codes.std(axis=0), 0.25) / step)
    if len(shots) < 2 or noise_codes >= _LEAST_NOISE_CODES:
        return None
    return (
        f"the noise on {shots.channel} is only {noise_codes:.2g} ADC codes rms on the range that "
        "holds the pulses, so quantisation adds to it: attenuate the light or use more bits"
    )
