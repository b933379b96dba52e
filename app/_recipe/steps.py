"""Each step of a recipe, as a call of the experiment's procedures."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from apdbench._experiment import attenuation_sweep, bias_sweep, delay_sweep, measure, walk_sweep
from apdbench._present import (
    LEAST_MISS,
    Section,
    calibration_section,
    design_section,
    labelled,
    measured_section,
)
from apdbench._recipe import step_schema as schema
from apdbench._recipe.progress import RunArchive
from apdbench._storage import StoredShots, predictions, save_calibration, save_weights, write_csv
from apdbench.analysis._core import METHODS, OF_SENSITIVITY, Estimate, Finding, InputError
from apdbench.analysis._correlators import Design
from apdbench.analysis._measurement import make_plan
from apdbench.instrument._controls import CONTROL_UNITS

_PREDICTED = ("a prediction of the calibrated model",)
# The model's shot noise is known to a few per cent, and a delay error goes as its root.
_LEAST_PREDICTION_ERROR = 0.01


@dataclass(frozen=True)
class Outcome:
    """A finished step. ``details`` go into results.json beside its results."""

    section: Section
    details: Mapping[str, Any] = field(default_factory=dict)


def perform(step: schema.Step, run: RunArchive) -> Outcome:
    run.at = run.recipe.settings_of(step) if isinstance(step, schema.Capturing) else {}
    run.prefix = f"{step.name}/" if isinstance(step, schema.Sweep) else ""
    match step:
        case schema.Calibrate():
            return _calibrate(step, run)
        case schema.DesignStep():
            return _design(step, run)
        case schema.WalkSweep():
            return _walk(step, run)
        case schema.Sweep():
            return _sweep(step, run)
    assert isinstance(step, schema.Capturing)
    dark = step.action == "dark"
    stored, warnings = run.capture(f"{step.name}.h5", step.shots, run.at, None, dark=dark)
    if isinstance(step, schema.MeasureStep):
        return _measure(step, run, stored, warnings)
    if dark:
        run.dark = stored
    else:
        run.lit = stored, run.at
    title = f"{step.action.capitalize()} capture"
    return Outcome(Section(title=title, warnings=warnings), {"shots": stored.count})


def _calibrate(step: schema.Calibrate, run: RunArchive) -> Outcome:
    lit, run.calibrated_at = run.lit
    facts = run.recipe.facts_at(run.calibrated_at, **step.model_dump(include={*OF_SENSITIVITY}))
    try:
        run.calibration = run.calibrate(f"{step.name}.json", lit, run.dark, facts)
    except InputError as error:
        if not isinstance(error.__cause__, OSError):
            run.blame(lit, run.dark)
        raise
    return Outcome(calibration_section(run.calibration))


def _walk(step: schema.WalkSweep, run: RunArchive) -> Outcome:
    known = run.calibration.warnings
    run.calibration = walk_sweep(run, run.calibration, step.values, shots=step.shots)
    save_calibration(run.calibration, run.folder.claim(f"{step.name}.json"), force=True)
    warnings = [each for each in run.calibration.warnings if each not in known]
    return Outcome(Section(title="Walk sweep", warnings=warnings))


def _design(step: schema.DesignStep, run: RunArchive) -> Outcome:
    run.plan = plan = make_plan(run.calibration, step.request(), METHODS if step.compare else ())
    save_weights(plan.chosen, run.folder.claim(f"{step.name}.json"), force=True)
    section = design_section(plan.designs, plan.chosen)
    results = labelled(step.action, _predicted(plan.chosen))
    methods = {name: predictions(each) for name, each in plan.designs.items()}
    return Outcome(replace(section, results=results), {"methods": methods})


def _predicted(chosen: Design) -> dict[str, Estimate]:
    threshold = Estimate(chosen.threshold, basis=("the measured noise",))
    effective = chosen.calibration.effective_photoelectrons
    if effective.value is None:
        doubt = Estimate(None, reason=f"it rests on Λ/F, which is unknown: {effective.reason}")
        return {"threshold": threshold, "miss_probability": doubt, "delay_error_s": doubt}
    relative = max((effective.stderr or 0.0) / effective.value / 2, _LEAST_PREDICTION_ERROR)
    miss = Estimate(None, reason="no model is good any further", at_most=LEAST_MISS)
    if chosen.miss_probability >= LEAST_MISS:
        # The tail is steep, so a small doubt about the light is a large one here.
        more, fewer = chosen.miss_probability_at(chosen.level * np.exp([-relative, relative]))
        miss = Estimate(chosen.miss_probability, abs(more - fewer) / 2 or None, basis=_PREDICTED)
    error = Estimate(chosen.delay_error_s, relative * chosen.delay_error_s, basis=_PREDICTED)
    return {"threshold": threshold, "miss_probability": miss, "delay_error_s": error}


def _measure(
    step: schema.MeasureStep, run: RunArchive, stored: StoredShots, warnings: list[Finding]
) -> Outcome:
    table = run.folder.claim(f"{step.name}.csv")
    plan = replace(run.plan, scene=step.scene())
    readings = measure(stored, plan, run.bench.operator, table=table, force=True)
    section = replace(measured_section(readings), warnings=[*warnings, *readings.findings])
    methods = {name: each.as_dict() for name, each in readings.summaries.items()}
    details = {"methods": methods, "origin_stderr_s": readings.design.origin_stderr_s}
    if readings.returns:
        details["returns"] = [each.as_dict() for each in readings.returns]
    return Outcome(section, details)


def _sweep(step: schema.Sweep, run: RunArchive) -> Outcome:
    options = step.model_dump(exclude={*schema.Sweep.model_fields} - {"shots"})
    if step.control == "bias":
        found = bias_sweep(run, step.values, **vars(run.recipe.facts_at(run.at)) | options)
    elif step.control == "attenuation":
        options["calibrated_db"] = run.calibrated_at["attenuation"]
        found = attenuation_sweep(run, run.plan.chosen, step.values, **options)
    else:
        found = delay_sweep(run, run.plan.chosen, step.values, **options)
    columns: dict[str, Any] = {f"{step.control}_{CONTROL_UNITS[step.control].lower()}": step.values}
    for name, points in found.points.items():
        columns[name] = [each.value for each in points]
        columns[f"{name}_stderr"] = [each.stderr for each in points]
    rows = list(zip(*columns.values(), strict=True))
    marked = [[*row, int(run.bench.simulated)] for row in rows]
    write_csv(run.folder.claim(f"{step.name}.csv"), [*columns, "simulated"], marked, force=True)
    records = [dict(zip(columns, row, strict=True)) for row in rows]
    return Outcome(found._section, {"points": records})
