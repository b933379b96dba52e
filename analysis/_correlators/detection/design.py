"""Choosing the weights for a method."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import get_args

import numpy as np

from apdbench.analysis._core import LEVEL, PFA, InputError, ReceiverModel
from apdbench.analysis._correlators.detection.alarms import Gate, Scan
from apdbench.analysis._correlators.detection.detector import (
    DetectionMethod,
    Detector,
    checked_gate,
)
from apdbench.analysis._correlators.detection.measured import MeasuredNoise
from apdbench.analysis._correlators.detection.record import Filter, Record
from apdbench.analysis._correlators.detection.weights import WeightSpace

_ONE_SAMPLE = Filter(np.ones(1), 0)
# Shares of a single avalanche's weights to try. The best is broad, so coarse steps find it.
_SHARPER, _BLUNTER = (0.2, 0.6, 1.5), (-0.1,)
_RETREATS = 8
# Sound weights give under half their peak two widths away. With this share they lose the pulse.
_SIDE_LOBES = 0.7


def design_detector(
    model: ReceiverModel,
    *,
    pfa: float = PFA.default,
    points: int | None = None,
    gate: Gate | None = None,
    level: float = 1.0,
    method: DetectionMethod = "optimal",
) -> Detector:
    """Design a detector whose false-alarm probability over the whole gate is ``pfa``.

    Args:
        points: The length of the shots to come; by default the calibration's.
        gate: The samples (first, stop) at which the pulse may peak; by default all.
        level: The expected pulse energy, relative to the calibration's.
    """
    if method not in get_args(DetectionMethod):
        raise InputError(
            f"unknown method {method!r}: choose from {', '.join(get_args(DetectionMethod))}",
            setting="method",
        )
    PFA.checked(pfa)
    LEVEL.checked(level)
    if fault := _fault(model):
        raise InputError(f"no detector can be designed: {fault}. Calibrate again", code="bad-model")
    points = model.points if points is None else points
    return _designed(model, float(pfa), points, checked_gate(gate, points), float(level), method)


# Methods share detectors, and a calibration's sensitivity comes from the default one.
@lru_cache(maxsize=8)
def _designed(
    model: ReceiverModel,
    pfa: float,
    points: int,
    searched: Gate,
    level: float,
    method: DetectionMethod,
) -> Detector:
    record = Record(model, points)

    def detector(sliding: Filter) -> Detector:
        scan = Scan.draft(record, sliding, searched).evened(pfa)
        return Detector.of(scan, MeasuredNoise.of(scan), method, pfa, level)

    if method == "single-sample":
        return detector(_ONE_SAMPLE)
    try:
        space = WeightSpace.around_pulse(model, record.points)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "no detector can be designed because the model's noise spectrum is negative in "
            "places: calibrate again",
            code="bad-model",
        ) from error
    matched = space.sliding(space.matched())
    if method == "matched":
        return detector(matched)
    log_single = Scan.draft(record, matched, searched).rough_single(pfa)
    tuned_level = space.settled_level(level, log_single)
    # A model that fits badly can move the weight onto the far tail. Less light moves it back.
    tuned = (space.sliding(space.optical_matched(tuned_level / 4**n)) for n in range(_RETREATS))
    optical = next((each for each in tuned if _points_at_pulse(space, each)), matched)
    if method == "optical-matched":
        return detector(optical)

    def judged(sliding: Filter) -> float:
        scan = Scan.draft(record, sliding, searched)
        return Detector.of(scan, None, method, pfa, level).log_miss(tuned_level)

    found = space.optimal(tuned_level, log_single)
    log_miss, share = _best_sharpening(lambda share: judged(space.sharpened(found, share)))
    # The search knows only the fitted model, in a record that holds all the weights. The
    # measured pulse or noise, or a shorter record, can undo a small gain.
    chosen = detector(space.sharpened(found, share))
    trusted = len(chosen.weights) < record.points and not chosen.follows_data
    if trusted and log_miss < judged(matched):
        return chosen
    finalists = chosen, *map(detector, (matched, optical, _ONE_SAMPLE))
    return min(finalists, key=lambda finalist: finalist.log_miss(tuned_level))


def _points_at_pulse(space: WeightSpace, sliding: Filter) -> bool:
    """Whether the measured mean pulse gives an output that stands out near its own peak."""
    record, samples = space.record, np.arange(space.record.points)
    pulse = record.pulse(samples, space.peak * record.model.oversampling)
    output = sliding.slide(pulse[None] - pulse.mean())[0]
    near = np.abs(samples - space.peak) <= 2 * np.count_nonzero(pulse > pulse.max() / 2) + 2
    return bool(output[~near].max(initial=0.0) < _SIDE_LOBES * output[near].max())


def _best_sharpening(judge: Callable[[float], float]) -> tuple[float, float]:
    """The weights that are best at one position are not quite the best over a gate.

    Sharper ones give the pulse's own shot noise more chances to cross the threshold.
    """
    plain, sharper = ((judge(share), share) for share in (0.0, _SHARPER[0]))
    best = min(plain, sharper)
    for share in _SHARPER[1:] if sharper < plain else _BLUNTER:
        if not (further := judge(share)) < best[0]:
            break
        best = further, share
    return best


def _fault(model: ReceiverModel) -> str | None:
    for name in ("pulse", "counts", "response", "noise_autocovariance", "noise_records"):
        values = getattr(model, name)
        if values is not None and not np.isfinite(values).all():
            return f"the model's {name} is not finite"
    if not (model.pulse.max(initial=0.0) > 0 and model.counts.any() and model.response.any()):
        return "the model has no pulse"
    for name in ("counts", "dark_rate_hz", "energy_jitter"):
        if not 0 <= np.min(getattr(model, name)) < math.inf:
            return f"the model's {name} is negative or not finite"
    variance = model.noise_autocovariance[:1].sum()
    if len(model.noise_autocovariance) == 0 or variance < 0:
        return "the model's noise has no valid variance"
    if variance == 0 and model.dark_rate_hz == 0:
        return "the model has no noise to set a threshold by"
    return None
