"""Sweeps that apply a design: detection and jitter against light, and the linearity of delay."""

import math

import numpy as np

from apdbench._present import Plot
from apdbench._recipe.session import Session, Settings
from apdbench._recipe.step_schema import AttenuationSweep, DelaySweep
from apdbench._recipe.steps import Measurement, Outcome, analyse, with_origin
from apdbench._recipe.sweep_table import Column, Points, column
from apdbench.analysis._core import Estimate
from apdbench.analysis._correlators import Design, design
from apdbench.analysis._statistics import crossing_db, fit_linearity

# With fewer, false alarms and lucky shots make up much of the mean.
_LEAST_DETECTED = 0.5


def _measure(points: Points, stem: str, settings: Settings, chosen: Design) -> Measurement:
    stored, warnings = points.session.capture(f"{stem}.h5", points.step.shots, settings)
    found = analyse(stored, {chosen.method: chosen})
    points.warn([*warnings, *found.summary.warnings])
    return found


def _gather(label: str, unit: str, found: list[Measurement], name: str) -> Column:
    return Column(label, unit, [each.estimates[name] for each in found])


def attenuation_sweep(step: AttenuationSweep, session: Session) -> Outcome:
    points, usual = Points(step, session), next(iter(session.designs.values()))
    calibrated_db = session.calibrated_at["attenuation"]
    levels = 10 ** ((calibrated_db - points.values) / 10)
    found, predicted = [], []
    for (stem, settings), level in zip(points, levels, strict=True):
        own = design(
            usual.calibration,
            pfa=usual.pfa,
            gate_s=usual.gate_s,
            level=float(np.clip(level, 1e-6, 1e6)),
            method=usual.method,
        )
        found.append(_measure(points, stem, settings, own))
        points.warn(own.warnings)
        predicted.append(1 - own.miss_probability)
    columns = {
        "level": column("Light, of the calibration's", "", levels),
        "detection_probability": _gather("Detected", "%", found, "detection_probability"),
        "predicted_detection_probability": column("Predicted", "%", predicted),
        "delay_mean_s": _gather("Mean delay", "s", found, "delay_mean_s"),
        "delay_std_s": _gather("Jitter, rms", "s", found, "delay_std_s"),
        "predicted_std_s": column("Predicted", "s", [m.summary.predicted_std_s for m in found]),
    }
    detected = np.array([each.summary.detected for each in found], dtype=float)
    crossing = crossing_db(points.values, detected, step.shots, step.detection_probability)
    least = _in_photoelectrons(crossing, calibrated_db, usual.calibration.photoelectrons)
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
            "Jitter against attenuation",
            points.axis,
            ("Jitter, rms", "s"),
            [columns["delay_std_s"].points(x), columns["predicted_std_s"].line(x)],
            "y",
        ),
    ]
    summary = (
        f"{step.shots} shots at each attenuation, with the {usual.method} method designed for "
        f"that light and a false-alarm probability of {usual.pfa:g}."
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


def delay_sweep(step: DelaySweep, session: Session) -> Outcome:
    points, chosen = Points(step, session), next(iter(session.designs.values()))
    found = [_measure(points, stem, settings, chosen) for stem, settings in points]
    detected = _gather("Detected", "%", found, "detection_probability")
    delays = _gather("Mean delay", "s", found, "delay_mean_s")
    sound = detected.values >= _LEAST_DETECTED
    line = fit_linearity(points.values, np.where(sound, delays.values, np.nan), delays.errors)
    residuals = column("Less the line", "s", line.residuals_s, delays.errors)
    columns = {
        "detection_probability": detected,
        "delay_mean_s": delays,
        "residual_s": residuals,
        "delay_std_s": _gather("Jitter, rms", "s", found, "delay_std_s"),
    }
    results = {"slope": line.slope, "offset_s": with_origin(line.offset_s, chosen)}
    results["nonlinearity_s"] = line.nonlinearity_s
    warnings = []
    if not sound.all():
        warnings.append(
            f"at {np.count_nonzero(~sound)} of {len(sound)} delays most shots were missed: keep "
            "the pulse within the gate and the record"
        )
        # A limit on it would pass on a part of the range that was asked for.
        results["nonlinearity_s"] = Estimate(None, reason=warnings[0])
    x = points.values
    plots = [
        Plot("Measured against set delay", points.axis, ("Mean delay", "s"), [delays.points(x)]),
        Plot("Departure from the line", points.axis, ("Less the line", "s"), [residuals.points(x)]),
    ]
    summary = f"{step.shots} shots at each delay, timed by the {chosen.method} method."
    return points.conclude(summary, results, columns, plots, warnings)
