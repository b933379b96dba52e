"""What is predicted for the designs that run side by side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from apdbench._present import LEAST_MISS
from apdbench.analysis._core import Calibration, Floats, InputError, Method
from apdbench.analysis._correlators import Design
from apdbench.analysis._measurement import Plan

_VISIBLE_MISSES = 1e-6
XY = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """One method's predictions. Levels are relative to the calibration's light.

    Attributes:
        sensitivity: The level at which 90 % of pulses are detected, if there is one.
        detection, delay: The correlators against time, of greatest size 1.
        roc: Miss probability against false-alarm probability.
        misses, errors_s: Miss probability and RMS delay error against level.
    """

    design: Design
    sensitivity: float | None
    detection: XY
    delay: XY
    roc: XY
    misses: XY
    errors_s: XY


@dataclass(frozen=True, eq=False)
class Forecasts:
    """``roc_level`` is the design's level, or a lower one if that has no misses to plot."""

    methods: Mapping[Method, Forecast]
    roc_level: float
    bound_s: float
    bounds_s: XY


def forecast(plan: Plan) -> Iterator[Forecasts]:
    """Each takes a second or so, and holds one more method than the last."""
    chosen, level = plan.chosen, plan.request.level
    sensitivity = _sensitivity(chosen)
    faint = sensitivity or level
    roc_level = level if chosen.miss_probability > _VISIBLE_MISSES else float(f"{faint:.2g}")
    pfas = np.geomspace(1e-10, 0.1, 28)
    near_threshold = np.geomspace(faint / 4, faint * 5, 40)
    timed = np.geomspace(min(faint, level), 10 * max(faint, level), 30)
    bounds_s = timed, chosen.delay_bound_at(timed)
    methods = {}
    for method, each in plan.designs.items():
        times_s, weights = each.detection_correlator()
        methods[method] = Forecast(
            design=each,
            sensitivity=sensitivity if each is chosen else _sensitivity(each),
            detection=(times_s, weights / np.abs(weights).max()),
            delay=each.delay_correlator(),
            roc=_believable(pfas, each.roc(pfas, level=roc_level)),
            misses=_believable(near_threshold, each.miss_probability_at(near_threshold)),
            errors_s=(timed, each.delay_error_at(timed)),
        )
        yield Forecasts(dict(methods), roc_level, chosen.delay_bound_s, bounds_s)


def mean_record(calibration: Calibration) -> XY:
    """The mean pulse within the calibration's whole record, on the time axis of delays."""
    model, reference = calibration.model, calibration.reference_model
    pulse_s = model.arrival_s + model.fine_dt_s * (np.arange(len(model.pulse)) - model.peak_index)
    start_s = min(model.t0_s, pulse_s[0])
    stop_s = max(model.t0_s + model.dt_s * (model.points - 1), pulse_s[-1])
    times_s = np.concatenate([[start_s], pulse_s, [stop_s]])
    return times_s - (reference.arrival_s if reference else 0.0), np.pad(model.pulse, 1)


def pulse_span_s(calibration: Calibration) -> tuple[float, float]:
    """From where to where the pulse stands out, counted from its peak."""
    model = calibration.model
    high = np.flatnonzero(np.abs(model.pulse) >= 0.03 * model.pulse.max()) - model.peak_index
    return float(high[0] - 1) * model.fine_dt_s, float(high[-1] + 1) * model.fine_dt_s


def _sensitivity(each: Design) -> float | None:
    try:
        return each.sensitivity(0.9)
    except InputError:
        return None


def _believable(x: Floats, probabilities: Floats) -> XY:
    kept = probabilities >= LEAST_MISS
    return x[kept], probabilities[kept]
