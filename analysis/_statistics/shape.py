"""What the mean shot shows with no calibration: the pulse's height, width and rise time."""

import math
from dataclasses import dataclass

import numpy as np

from apdbench.analysis._core import Floats, Shots, ShotSource, batches

# Noise alone does not reach this, even in a record of a million points.
_PULSE_SIGMAS = 7.0
_SIGMAS_PER_MAD = 1.4826
_RISE = (0.1, 0.9)


@dataclass(frozen=True, kw_only=True)
class PulseShape:
    """Of the mean of ``shots`` shots. What cannot be seen is None.

    Attributes:
        height: From the baseline, in ``unit`` and with its sign.
        width_s, rise_s: At half the height, and from 10 to 90 % of it.
        noise_rms: Of single shots, about their mean.
    """

    shots: int
    unit: str
    noise_rms: float | None
    height: float | None = None
    width_s: float | None = None
    rise_s: float | None = None


def pulse_shape(shots: Shots) -> PulseShape:
    values = _complete(shots)
    noise = math.sqrt(np.median(values.var(axis=0, ddof=1))) if values[1:].size else None
    mean = _mean_shot(shots)
    if (peak := _peak(mean)) is None:
        return PulseShape(shots=len(shots), unit=shots.unit, noise_rms=noise)
    pulse = mean / mean[peak]
    rise = _reach(pulse[peak::-1], _RISE[0]) - _reach(pulse[peak::-1], _RISE[1])
    return PulseShape(
        shots=len(shots),
        unit=shots.unit,
        noise_rms=noise,
        height=float(mean[peak]),
        width_s=_known(half_width(pulse) * shots.dt_s),
        rise_s=_known(rise * shots.dt_s),
    )


def half_width(curve: Floats) -> float:
    """The highest peak's full width at half maximum, in steps. NaN if the curve ends in it."""
    peak = int(curve.argmax())
    return sum(_reach(side / curve[peak], 0.5) for side in (curve[peak::-1], curve[peak:]))


def pulse_share(shots: ShotSource, lit: ShotSource) -> float | None:
    """How much of the pulse in ``lit`` these shots hold. None if there is no pulse to look for."""
    found, pulse = _mean_shot(shots), _mean_shot(lit)
    if (peak := _peak(pulse)) is None or len(found) != len(pulse):
        return None
    top = pulse / pulse[peak] > 0.5
    return float(found[top].sum() / pulse[top].sum())


def _complete(shots: Shots) -> Floats:
    """The samples that every shot has, of the shots whose samples are all finite."""
    values = shots.values()[:, : None if shots.lengths is None else shots.lengths.min()]
    return np.asarray(values[np.isfinite(values).all(axis=1)])


def _mean_shot(shots: ShotSource) -> Floats:
    """Less its baseline."""
    sums = [(len(part), part.sum(axis=0)) for part in map(_complete, batches(shots)) if part.size]
    if not sums:
        return np.zeros(1)
    points = min(len(total) for _, total in sums)
    mean = np.sum([total[:points] for _, total in sums], axis=0) / sum(n for n, _ in sums)
    return np.asarray(mean - np.median(mean))


def _peak(mean: Floats) -> int | None:
    sizes = np.abs(mean)
    # Coarse codes can leave most samples exactly on the baseline.
    sigma = _SIGMAS_PER_MAD * np.median(sizes) or mean.std()
    return int(sizes.argmax()) if sizes.max() > _PULSE_SIGMAS * sigma else None


def _reach(side: Floats, share: float) -> float:
    """The steps from a peak of 1 until it first falls under ``share``."""
    under = int(np.argmax(side < share))
    if under == 0:
        return math.nan
    return under - float((share - side[under]) / (side[under - 1] - side[under]))


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
