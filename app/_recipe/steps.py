"""The steps that capture, calibrate, design and measure."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from apdbench._cli.console import progress
from apdbench._present import (
    LEAST_MISS,
    Plot,
    Result,
    Section,
    Series,
    calibration_section,
    design_section,
    measured_section,
)
from apdbench._recipe import step_schema as schema
from apdbench._recipe.session import Session
from apdbench._storage import ResultWriter, StoredShots, predictions, save_weights
from apdbench.analysis._core import METHODS, Estimate, Floats, format_quantity
from apdbench.analysis._correlators import Design, design
from apdbench.analysis._kernel import process
from apdbench.analysis._statistics import Summary, share, spread

_PREDICTED = ("a prediction of the calibrated model",)
# The model's shot noise is known to a few per cent, and a delay error goes as its root.
_LEAST_PREDICTION_ERROR = 0.01


@dataclass(frozen=True)
class Outcome:
    """A finished step. ``details`` go into results.json beside its results."""

    section: Section
    details: Mapping[str, Any] = field(default_factory=dict)


def labelled(step: schema.Step, estimates: Mapping[str, Estimate]) -> dict[str, Result]:
    return {name: Result(*step.gives[name], estimates[name]) for name in step.gives}


def capture(step: schema.Dark | schema.Lit, session: Session) -> Outcome:
    settings, lit = session.recipe.settings_of(step), isinstance(step, schema.Lit)
    stored, warnings = session.capture(f"{step.name}.h5", step.shots, settings, lit=lit)
    if lit:
        session.lit = stored, settings
    else:
        session.dark = stored
    title = f"{step.action.capitalize()} capture"
    return Outcome(Section(title=title, warnings=warnings), {"shots": stored.count})


def calibrate(step: schema.Calibrate, session: Session) -> Outcome:
    lit, session.calibrated_at = session.lit
    session.calibration = session.calibrate(
        f"{step.name}.json",
        lit,
        session.dark,
        **session.facts_at(session.calibrated_at),
        pfa=step.pfa,
        detection_probability=step.detection_probability,
    )
    return Outcome(calibration_section(session.calibration))


def design_correlators(step: schema.Design, session: Session) -> Outcome:
    gate_s = None if step.gate_s is None else (step.gate_s[0], step.gate_s[1])
    session.designs = {
        name: design(
            session.calibration, pfa=step.pfa, gate_s=gate_s, level=step.level, method=name
        )
        for name in dict.fromkeys([step.method, *(METHODS if step.compare else ())])
    }
    chosen = session.designs[step.method]
    save_weights(chosen, session.folder.claim(f"{step.name}.json"), force=True)
    section = design_section(session.designs, chosen)
    methods = {name: predictions(each) for name, each in session.designs.items()}
    return Outcome(
        replace(section, results=labelled(step, _predicted(chosen))), {"methods": methods}
    )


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


@dataclass(frozen=True, eq=False)
class Measurement:
    """Totals for each method, and more of the first."""

    summaries: dict[str, Summary]
    delays_s: Floats
    estimates: dict[str, Estimate]

    @property
    def summary(self) -> Summary:
        return next(iter(self.summaries.values()))


def analyse(
    stored: StoredShots, designs: Mapping[str, Design], table: Path | None = None
) -> Measurement:
    summaries = {name: Summary() for name in designs}
    chosen = next(iter(designs))
    delays, levels, flagged = [], [], 0
    with ExitStack() as stack:
        writer = table and stack.enter_context(ResultWriter(table, force=True))
        show = stack.enter_context(progress("  processing", stored.count))
        for batch in stored:
            results = {name: process(batch, each) for name, each in designs.items()}
            for name, summary in summaries.items():
                summary.add(results[name])
            own = results[chosen]
            delays.append(own.delay_s[np.isfinite(own.delay_s)])
            levels.append(own.level[np.isfinite(own.level)])
            flagged += int(np.count_nonzero(own.flags))
            if writer:
                writer.append(own)
            show(summaries[chosen].shots)
    total, delays_s = summaries[chosen], np.concatenate(delays)
    origin = "after the trigger" if stored.reference is None else "after the reference pulse"
    jitter = spread(delays_s)
    timed = (f"the {total.timed} shots that were timed, {origin}",)
    estimates = {
        "detection_probability": share(total.detected, total.shots),
        "delay_mean_s": _mean(delays_s, timed),
        "delay_std_s": jitter if jitter.value is None else replace(jitter, basis=timed),
        "level_mean": _mean(np.concatenate(levels), ("the detected shots",)),
        "flagged_share": share(flagged, total.shots),
    }
    return Measurement(summaries, delays_s, estimates)


def _mean(values: Floats, basis: tuple[str, ...]) -> Estimate:
    deviation = spread(values)
    if deviation.value is None:
        return deviation
    return Estimate(values.mean(), deviation.value / len(values) ** 0.5, basis=basis)


def with_origin(delay: Estimate, chosen: Design) -> Estimate:
    """An absolute delay, whose error includes that of the zero which all shots share."""
    if delay.value is None or not chosen.origin_stderr_s:
        return delay
    zero = f"the zero of delay, known to ± {format_quantity(chosen.origin_stderr_s, 's', 2)}"
    error_s = math.hypot(delay.stderr or 0.0, chosen.origin_stderr_s)
    return replace(delay, stderr=error_s, basis=(*delay.basis, zero))


def measure(step: schema.Measure, session: Session) -> Outcome:
    settings = session.recipe.settings_of(step)
    stored, warnings = session.capture(f"{step.name}.h5", step.shots, settings)
    found = analyse(stored, session.designs, session.folder.claim(f"{step.name}.csv"))
    method = next(iter(session.designs))
    section = measured_section(found.summaries, method)
    delay = with_origin(found.estimates["delay_mean_s"], session.designs[method])
    section = replace(
        section,
        summary=f"{stored.count} new shots, detected and timed by the {method} method.",
        results=labelled(step, found.estimates | {"delay_mean_s": delay}),
        plots=_delay_plots(found.delays_s),
        warnings=[*warnings, *stored.warnings, *section.warnings],
    )
    return Outcome(
        section, {"methods": {name: each.as_dict() for name, each in found.summaries.items()}}
    )


def _delay_plots(delays_s: Floats) -> list[Plot]:
    if len(delays_s) < 20:
        return []
    away_s, axis = delays_s - delays_s.mean(), ("Delay less its mean", "s")
    counts, edges = np.histogram(away_s, int(np.clip(len(away_s) ** 0.5, 10, 100)))
    histogram = Series("measured", (edges[1:] + edges[:-1]) / 2, counts, style="steps")
    blocks = np.array_split(away_s, min(len(away_s) // 10, 25))
    trend = Series(
        "mean of a block",
        np.cumsum([len(block) for block in blocks]) - len(blocks[0]) / 2,
        [block.mean() for block in blocks],
        [block.std(ddof=1) / len(block) ** 0.5 for block in blocks],
        "points",
    )
    return [
        Plot("Delays", axis, ("Shots", ""), [histogram]),
        Plot("Drift: means of successive shots", ("Timed shot", ""), axis, [trend]),
    ]
