"""Recording, calibrating and measuring, as every front end does them."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

from apdbench._experiment.bench import Bench
from apdbench._experiment.operator import Operator, advance, counted
from apdbench._experiment.pipeline import Stage, run_pipeline
from apdbench._storage import PathLike, StoredShots, large_batches, result_writer
from apdbench.analysis._calibration import calibrate
from apdbench.analysis._core import (
    USUAL_SHOTS,
    Calibration,
    Facts,
    Finding,
    InputError,
    Shots,
    ShotSource,
    as_finding,
)
from apdbench.analysis._measurement import Measurement, Plan, Readings

_MOST_SAMPLES_IN_MEMORY = 500_000_000


def take(
    bench: Bench, shots: int, label: str, keep: Callable[[Shots], object], **options: Any
) -> list[Finding]:
    """Hand ``shots`` shots to ``keep``, and return the warnings. Options are `Bench.stream`'s."""
    scope, before = bench.scope, bench.scope.health
    run_pipeline(counted(bench.stream(shots, **options), shots, label, bench.operator), keep)
    warnings = list(map(as_finding, scope.warnings))
    if scope.health != before:
        text = f"the link recovered from a fault: {scope.health.last_fault}"
        warnings.append(Finding(text, "link-recovered"))
    return warnings


def take_into_memory(
    bench: Bench, shots: int, label: str, **options: Any
) -> tuple[list[Shots], list[Finding]]:
    if shots * (bench.scope.settings.points or 0) > _MOST_SAMPLES_IN_MEMORY:
        raise InputError("so many samples do not fit in memory: take fewer shots or points")
    kept: list[Shots] = []
    return kept, take(bench, shots, label, kept.append, **options)


def calibrate_stored(
    lit: ShotSource,
    dark: ShotSource | None,
    facts: Facts,
    operator: Operator,
    *,
    label: str = "Calibrating",
    impulse_response: ShotSource | None = None,
    other_levels: Sequence[ShotSource] = (),
    warnings: Iterable[str] = (),
) -> Calibration:
    """`calibrate`, with progress. It keeps the names and the warnings of shots from files."""
    advance(operator, label, 0.0)
    found = calibrate(
        lit,
        dark,
        impulse_response=impulse_response,
        other_levels=other_levels,
        progress=lambda done: advance(operator, label, done),
        **vars(facts),
    )
    roles = [("lit", lit), ("dark", dark), ("impulse_response", impulse_response)]
    warnings, files = list(warnings), dict[str, list[str]]()
    for role, shots in [*roles, *(("other_levels", each) for each in other_levels)]:
        if isinstance(shots, StoredShots):
            files.setdefault(role, []).extend(map(str, shots._given))
            warnings += shots.warnings
    return replace(
        found,
        warnings=tuple(dict.fromkeys([*warnings, *found.warnings])),
        provenance={**found.provenance, **({"files": files} if files else {})},
    )


def calibrate_bench(
    bench: Bench,
    facts: Facts,
    *,
    shots: int = USUAL_SHOTS,
    auto_range: bool = True,
    use_shutter: bool = True,
) -> Calibration:
    """Dark shots, lit shots and the fit. With no shutter, the operator blocks the beam or skips."""
    operator, dark, warnings = bench.operator, None, list[Finding]()
    if automatic := use_shutter and bench.has_shutter:
        bench.set_shutter(open=True)
    if auto_range:
        advance(operator, "Fitting the scope's ranges to the pulses")
        bench.scope.auto_range(cancel=operator.cancel)
    if automatic:
        try:
            label = "Step 1 of 3: dark shots, with the shutter closed"
            dark, warnings = take_into_memory(bench, shots, label, dark=True)
        finally:
            bench.set_shutter(open=True)
    elif operator.ask("Step 1 of 3: block the beam, and leave the trigger running", True):
        label = "Step 1 of 3: dark shots. Keep the beam blocked"
        dark, warnings = take_into_memory(bench, shots, label, use_shutter=False)
        operator.ask("Step 2 of 3: unblock the beam")
    lit, more = take_into_memory(bench, shots, "Step 2 of 3: lit shots", use_shutter=False)
    label = "Step 3 of 3: fitting the pulse, the noise and the gain"
    return calibrate_stored(lit, dark, facts, operator, label=label, warnings=warnings + more)


def measure(
    shots: StoredShots | list[Shots],
    plan: Plan,
    operator: Operator,
    *,
    table: PathLike | None = None,
    force: bool = False,
) -> Readings:
    """Read, analyse and write a row for each shot to ``table``, all at the same time."""
    measurement = Measurement(plan.chosen, rivals=plan.rivals)
    if isinstance(shots, StoredShots):
        source, total, about_files = large_batches(shots), shots.count, shots.warnings
    else:
        source, total, about_files = iter(shots), sum(map(len, shots)), ()
    with ExitStack() as stack:
        writing = None
        if table is not None:
            writer = result_writer(table, force=force, metadata=asdict(plan.request))
            writing = stack.enter_context(Stage(stack.enter_context(writer)))

        def analyse(batch: Shots) -> None:
            results = measurement.add(batch)
            if writing is not None:
                writing.put(results)

        run_pipeline(counted(source, total, "Processing", operator), analyse)
    readings = measurement.readings()
    return replace(readings, findings=(*map(as_finding, about_files), *readings.findings))
