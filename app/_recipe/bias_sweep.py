"""Gain, excess noise and sensitivity against bias, at constant light."""

import math
from typing import Any

import numpy as np

from apdbench._present import SIMULATED, Plot, Series
from apdbench._recipe.session import Session, Settings
from apdbench._recipe.step_schema import BiasSweep
from apdbench._recipe.steps import Outcome
from apdbench._recipe.sweep_table import UNKNOWN, Column, Points, column
from apdbench.analysis._core import Calibration, Estimate, Facts, Floats, InputError
from apdbench.analysis._correlators import design_detector
from apdbench.analysis._statistics import (
    GainFit,
    best_bias,
    fit_gain_law,
    output_electrons,
    with_gain_law,
)

# What the sweep is there to measure.
_WITHHELD = ("gain", "excess_noise", "ionization_ratio", "gain_model")
# A sensitivity rests on the tail of a modelled gain law, as well as on the measured noise.
_MODEL_ERROR = 0.03


def bias_sweep(step: BiasSweep, session: Session) -> Outcome:
    points = Points(step, session)
    facts = Facts(
        **session.facts_at(session.recipe.settings_of(step)),
        pfa=step.pfa,
        detection_probability=step.detection_probability,
    )
    told = {name: value for name, value in facts.stated().items() if name not in _WITHHELD}
    found = [_calibrate_point(points, stem, settings, told) for stem, settings in points]
    effective = Column("Λ/F", "", [c.effective_photoelectrons if c else UNKNOWN for c in found])
    electrons = np.array(
        [
            output_electrons(each, told["transimpedance_ohm"])
            if each and each.pulse_height.value
            else np.nan
            for each in found
        ]
    )
    fit = _fit(electrons, effective, facts)
    levels, errors = np.transpose([_level(each, fit, at, step) for at, each in enumerate(found)])
    bias, best = best_bias(points.values, levels, errors)
    gains = Column("Gain M", "", fit.gains)
    count, count_error = fit.photoelectrons.value or np.nan, fit.photoelectrons.stderr or 0.0
    # From each point's own shot noise, so that the plot shows how well the law fits.
    excess = count / effective.values
    columns = {
        "output_electrons": column("Charge ΛM", "", electrons),
        "effective_photoelectrons": effective,
        "gain": gains,
        "excess_noise": Column("F on the fitted law", "", fit.excess_noises),
        "sensitivity_level": column("Sensitivity, of the light", "%", levels, errors),
    }
    results = {"ionization_ratio": fit.ionization_ratio, "photoelectrons": fit.photoelectrons}
    results |= dict.fromkeys(("best_bias_v", "gain", "excess_noise"), bias)
    results["sensitivity_photoelectrons"] = bias
    if best is not None:
        least = fit.photoelectrons
        if least.value is not None:
            error = math.hypot(count * errors[best], count_error * levels[best])
            least = Estimate(count * levels[best], error, basis=(*least.basis, _quoted_at(step)))
        results |= {
            "gain": fit.gains[best],
            "excess_noise": fit.excess_noises[best],
            "sensitivity_photoelectrons": least,
        }
    scatter = Series(
        "measured", gains.values, excess, excess * effective.errors / effective.values, "points"
    )
    law = columns["excess_noise"].line(gains.values, "McIntyre's law")
    shown = gains if np.isfinite(gains.values).any() else columns["output_electrons"]
    plots = [
        Plot(
            "Gain against bias", points.axis, (shown.label, ""), [shown.points(points.values)], "y"
        ),
        Plot("Excess noise against gain", ("Gain M", ""), ("Excess noise F", ""), [scatter, law]),
        Plot(
            "Sensitivity against bias: lower is better",
            points.axis,
            ("Share of the sweep's light", ""),
            [columns["sensitivity_level"].points(points.values)],
            "y",
        ),
    ]
    ranges = " and the vertical range fitted to each" * step.auto_range
    summary = (
        f"{step.shots} shots at each bias, with constant light{ranges}. Sensitivity is the optimal "
        f"method's, predicted from each point's pulse and noise, for {_quoted_at(step)}."
    )
    if fit.misfit is not None:
        summary += f" McIntyre's law fits with a χ² of {fit.misfit:.2f} per degree of freedom."
    at_end = [f"the best bias: {note}" for note in bias.basis if "end of the sweep" in note]
    return points.conclude(summary, results, columns, plots, at_end)


def _quoted_at(step: BiasSweep) -> str:
    share = 100 * step.detection_probability
    return f"{share:g} % detection at {step.pfa:g} false alarms in a record"


def _calibrate_point(
    points: Points, stem: str, settings: Settings, facts: dict[str, Any]
) -> Calibration | None:
    step, session = points.step, points.session
    assert isinstance(step, BiasSweep)
    own_range = stem if step.auto_range else None
    lit, warnings = session.capture(f"{stem}-lit.h5", step.shots, settings, own_range=own_range)
    dark = None
    if step.dark_shots:
        dark, more = session.capture(
            f"{stem}-dark.h5", step.dark_shots, settings, lit=False, own_range=own_range
        )
        warnings += more
    try:
        calibration = session.calibrate(f"{stem}-calibration.json", lit, dark, **facts)
    except InputError as error:
        if isinstance(error.__cause__, OSError):
            raise
        points.warn([*warnings, f"the point was left out: {error}"])
        return None
    warnings += [text for text in calibration.warnings if text != SIMULATED]
    reason = calibration.effective_photoelectrons.reason
    if reason and reason not in warnings:
        warnings.append(f"Λ/F is unknown: {reason}")
    points.warn(warnings)
    return calibration


def _fit(electrons: Floats, effective: Column, facts: Facts) -> GainFit:
    if facts.law in ("fixed", "gamma"):
        reason = f"a sweep settles the gain by McIntyre's law, and the gain model is {facts.law}"
        return GainFit.unknown(reason, len(electrons))
    count = None
    if facts.pulse_energy_j is not None and facts.joules_per_photoelectron is not None:
        count = facts.pulse_energy_j / facts.joules_per_photoelectron
    return fit_gain_law(
        electrons, effective.estimates, photoelectrons=count, law_is_known=facts.law is not None
    )


def _level(
    calibration: Calibration | None, fit: GainFit, index: int, step: BiasSweep
) -> tuple[float, float]:
    """The share of the sweep's light that is just detected at one point, and its error."""
    if calibration is None or calibration.pulse_height.value is None:
        return np.nan, np.nan
    model, count = calibration.model, fit.photoelectrons.value
    gain, excess = fit.gains[index].value, fit.excess_noises[index].value
    if count and gain and excess:
        model = with_gain_law(model, count, gain, excess)
    elif calibration.effective_photoelectrons.value is None:
        return np.nan, np.nan
    try:
        level = design_detector(model, pfa=step.pfa).sensitivity(step.detection_probability)
    except InputError:
        return np.nan, np.nan
    measured = calibration.pulse_height, calibration.noise_rms
    errors = [(each.stderr or 0.0) / (each.value or np.inf) for each in measured]
    return level, level * math.hypot(_MODEL_ERROR, *errors)
