"""Sweeps that apply a design: detection and jitter against light, and the linearity of delay."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from apdbench._experiment.archive import Archive
from apdbench._experiment.bench import Bench
from apdbench._experiment.controls import ControlValues
from apdbench._experiment.measuring import measure
from apdbench._experiment.sweeps.points import Column, Points, SweepResult, column
from apdbench._present import RESULTS, Plot
from apdbench.analysis._core import (
    DETECTION_PROBABILITY,
    LEVEL,
    USUAL_SHOTS,
    DesignRequest,
    Estimate,
    Finding,
    settings_of,
)
from apdbench.analysis._correlators import Design
from apdbench.analysis._measurement import Plan, make_plan
from apdbench.analysis._statistics import Summary, crossing_db, fit_linearity

# With fewer, false alarms and lucky shots make up much of the mean.
_LEAST_DETECTED = 0.5


def _measure(points: Points, stem: str, at: ControlValues, shots: int, plan: Plan) -> Summary:
    captured, warnings = points.archive.capture(f"{stem}.h5", shots, at, None)
    found = measure(captured, plan, points.archive.bench.operator)
    points.warn([*warnings, *found.findings])
    return found.summary


def _request(design: Design) -> DesignRequest:
    return DesignRequest(**{name: getattr(design, name) for name in settings_of(DesignRequest)})


def _gather(label: str, unit: str, found: list[Summary], name: str) -> Column:
    out_of = found[0].shots if name == "detection_probability" else 0
    return Column(label, unit, [each.estimates[name] for each in found], out_of)


def _plot_so_far(points: Points, found: list[Summary]) -> None:
    names = ("detection_probability", "delay_mean_s", "delay_std_s")
    points.plot(*(_gather(*RESULTS["measure"][name], found, name) for name in names))


def attenuation_sweep(
    bench: Bench | Archive,
    design: Design,
    attenuations_db: Iterable[float],
    *,
    calibrated_db: float,
    shots: int = USUAL_SHOTS,
    detection_probability: float = DETECTION_PROBABILITY.default,
) -> SweepResult:
    """Measure at each attenuation, and find the least light that is detected.

    Args:
        bench: With an "attenuation" control.
        design: Its method, gate and false-alarm probability are designed again for each light.
        calibrated_db: The attenuation at which its calibration was taken.
    """
    wanted = DETECTION_PROBABILITY.checked(detection_probability, "detection_probability")
    points = Points(bench, "attenuation", attenuations_db)
    levels = 10 ** ((calibrated_db - points.values) / 10)
    found, predicted = [], []
    for (stem, at), level in zip(points, levels, strict=True):
        request = replace(_request(design), level=float(np.clip(level, LEVEL.low, LEVEL.high)))
        plan = make_plan(design.calibration, request)
        found.append(_measure(points, stem, at, shots, plan))
        _plot_so_far(points, found)
        predicted.append(1 - plan.chosen.miss_probability)
    columns = {
        "level": column("Light, of the calibration's", "", levels),
        "detection_probability": _gather("Detected", "%", found, "detection_probability"),
        "predicted_detection_probability": column("Predicted", "%", predicted),
        "delay_mean_s": _gather("Mean delay", "s", found, "delay_mean_s"),
        "delay_std_s": _gather("Measured jitter, rms", "s", found, "delay_std_s"),
        "predicted_std_s": column("Predicted", "s", [m.predicted_std_s for m in found]),
    }
    detected = np.array([each.detected for each in found], dtype=float)
    crossing = crossing_db(points.values, detected, found[0].shots, wanted)
    least = _in_photoelectrons(crossing, calibrated_db, design.calibration.photoelectrons)
    x = points.values
    plots = [
        Plot(
            "Detection against attenuation",
            points.axis,
            ("Shots detected", "%"),
            [
                columns["detection_probability"].points(x),
                columns["predicted_detection_probability"].line(x),
            ],
        ),
        Plot(
            "Measured jitter against attenuation",
            points.axis,
            ("Measured jitter, rms", "s"),
            [columns["delay_std_s"].points(x), columns["predicted_std_s"].line(x)],
            "y",
        ),
    ]
    summary = (
        f"{shots} shots at each attenuation, with the {design.method} method designed for "
        f"that light and a false-alarm probability of {design.pfa:g}."
    )
    results = {"sensitivity_db": crossing, "sensitivity_photoelectrons": least}
    return points.conclude(summary, results, columns, plots)


def _in_photoelectrons(crossing: Estimate, calibrated_db: float, count: Estimate) -> Estimate:
    if crossing.value is None or count.value is None:
        return Estimate(None, reason=crossing.reason or f"Λ is unknown: {count.reason}")
    value = count.value * 10 ** ((calibrated_db - crossing.value) / 10)
    errors = (count.stderr or 0.0) / count.value, (crossing.stderr or 0.0) * math.log(10) / 10
    basis = (*crossing.basis, "the calibration's Λ", "an accurate attenuator")
    return Estimate(value, value * math.hypot(*errors), basis=basis)


def delay_sweep(
    bench: Bench | Archive, design: Design, delays_s: Iterable[float], *, shots: int = USUAL_SHOTS
) -> SweepResult:
    """Measure at each setting of the bench's "delay" control, and fit a straight line."""
    points = Points(bench, "delay", delays_s)
    plan = Plan(_request(design), {design.method: design})
    found = []
    for stem, at in points:
        found.append(_measure(points, stem, at, shots, plan))
        _plot_so_far(points, found)
    detected = _gather("Detected", "%", found, "detection_probability")
    delays = _gather("Mean delay", "s", found, "delay_mean_s")
    sound = detected.values >= _LEAST_DETECTED
    line = fit_linearity(points.values, np.where(sound, delays.values, np.nan), delays.errors)
    residuals = column("Less the line", "s", line.residuals_s, delays.errors)
    columns = {
        "detection_probability": detected,
        "delay_mean_s": delays,
        "residual_s": residuals,
        "delay_std_s": _gather("Measured jitter, rms", "s", found, "delay_std_s"),
    }
    results = {name: getattr(line, name) for name in RESULTS["delay-sweep"]}
    warnings = []
    if not sound.all():
        text = (
            f"at {np.count_nonzero(~sound)} of {len(sound)} delays most shots were missed: keep "
            "the pulse within the gate and the record"
        )
        warnings.append(Finding(text, "pulses-missed", "gate_s"))
        # A limit on it would pass on a part of the range that was asked for.
        results["nonlinearity_s"] = Estimate(None, reason=warnings[0])
    x = points.values
    plots = [
        Plot("Measured against set delay", points.axis, ("Mean delay", "s"), [delays.points(x)]),
        Plot("Departure from the line", points.axis, ("Less the line", "s"), [residuals.points(x)]),
    ]
    summary = f"{shots} shots at each delay, timed by the {design.method} method."
    return points.conclude(summary, results, columns, plots, warnings, design)
