"""Using a dark capture: its pickup, and whether it is really dark."""

from dataclasses import dataclass, replace

import numpy as np

from apdbench.analysis._calibration.fit.channel import locate
from apdbench.analysis._calibration.moments import Noise, ReferenceReader, dark_noise, find_pickup
from apdbench.analysis._calibration.survey import (
    NoPulseError,
    PulseLayout,
    SurveyedCapture,
    Tick,
    locked_lines,
    survey,
    traces,
)
from apdbench.analysis._core import Floats, InputError, ShotSource, require_same_setup

_SAME_PULSE = (
    "the lit and dark captures show the same pulse: block the beam for the dark capture. "
    "If it was blocked, that pulse is electrical pickup and no light reaches the detector"
)


@dataclass(frozen=True, eq=False)
class DarkCapture:
    """``pickup`` is on the points of the lit record, and ``noise`` no longer holds it."""

    noise: Noise | None
    pickup: Floats
    shots: int
    warnings: tuple[str, ...] = ()


def read_dark(
    source: ShotSource | None, lit: SurveyedCapture, tick: Tick | None = None
) -> DarkCapture:
    pickup = np.zeros(lit.sample.points)
    if source is None:
        return DarkCapture(None, locked_lines(lit.mean_trace), 0)
    capture = survey(source, "dark")
    require_same_setup(capture.sample, "the dark capture", lit.sample, "the lit capture")
    noise, clipped = dark_noise(capture, tick)
    if noise.piece < 8:
        raise InputError(f"the dark records have {noise.piece} points: capture longer ones")
    if (found := find_pickup(noise)) is not None:
        times_s = capture.sample.times_s()[: len(found)]
        slack = 1e-3 * lit.sample.dt_s
        times_s[[0, -1]] += -slack, slack
        pickup = np.interp(lit.sample.times_s(), times_s, found, left=0.0, right=0.0)
        noise = replace(noise, records=noise.records - found, mean_trace=noise.mean_trace - found)
    warnings = []
    if clipped > 0.005 * capture.count:
        warnings.append(
            f"{clipped} of {capture.count} dark shots are clipped, so the noise is understated: "
            "widen the vertical range, or move the offset"
        )
    if capture.unusable:
        warnings.append(
            f"{capture.unusable} dark shots hold samples that are not numbers and were left out"
        )
    return DarkCapture(noise, pickup, capture.count, tuple(warnings))


def locate_with(
    lit: SurveyedCapture, dark: DarkCapture, reader: ReferenceReader | None
) -> tuple[PulseLayout, DarkCapture]:
    """The pulse's place, and the dark capture unless it holds light."""
    try:
        layout = locate(lit, dark.noise, dark.pickup, reader)
    except NoPulseError:
        if dark.noise is None or not dark.pickup.any():
            raise
        locate(lit, None, locked_lines(lit.mean_trace), reader)
        raise InputError(_SAME_PULSE) from None
    start = max(round(layout.start), 0)
    window = slice(start, start + layout.width)
    locked = dark.pickup[window]
    pulse = (lit.mean_trace - dark.pickup - layout.baseline)[window]
    if dark.noise is None or not locked.any():
        return layout, dark
    # Two lit captures differ by their shot noise, which is more than the baseline's.
    scatter = traces(lit.sample)[:, window].var(axis=0, ddof=1) * (1 / lit.count + 1 / dark.shots)
    if np.all(pulse**2 < 20 * scatter) and locked @ locked > 25 * (pulse @ pulse):
        raise InputError(_SAME_PULSE)
    share = float(locked @ pulse / (pulse @ pulse))
    chance = np.count_nonzero(locked) * dark.noise.rms.value**2 / dark.shots
    if share**2 * (pulse @ pulse) < 0.75 * (locked @ locked - chance):
        return layout, dark
    if abs(share) > 4:
        raise InputError(_SAME_PULSE)
    if share < -0.9:
        raise InputError(
            "the dark capture holds a larger pulse than the lit one: they seem to be swapped"
        )
    if share <= 0:
        return layout, dark
    warning = (
        f"the dark capture holds light, {100 * share / (1 + share):.2g} % of the pulse, so it "
        "was not used and the noise comes from beside the pulse: block the beam fully"
    )
    without = replace(read_dark(None, lit), warnings=(warning,))
    return locate(lit, None, without.pickup, reader), without
