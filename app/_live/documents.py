"""The engine's state as a report, a table of results, a recipe, or a set-up to return to."""

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from apdbench import __version__
from apdbench._live.setups import BenchSetup, given_facts
from apdbench._live.simulator import KNOBS
from apdbench._live.sources import ScopeInfo, simulated_controls
from apdbench._live.state import State
from apdbench._live.sweeps import settable
from apdbench._present import Document, listed, now, report_document, show_time, write_document
from apdbench._storage import jsonable, result_writer, write_text
from apdbench.analysis._core import USUAL_SHOTS, Floats, InputError, ShotResults
from apdbench.instrument._controls import Control

SETUP_FORMAT, SETUP_VERSION = "apdbench-results-setup", 1


def present_setup(state: State, name: str = "last time") -> BenchSetup:
    scope, files = state.scope, state.files
    paths = tuple(path.resolve() for path in files.request.paths) if files else ()
    return BenchSetup(
        name=name,
        scope=scope.request if scope else None,
        files=replace(files.request, paths=paths) if files else None,
        settings=asdict(scope.settings) if scope else {},
        parameters={key: scope.parameters[key] for key in KNOBS}
        if scope and scope.simulated
        else {},
        calibration=state.calibration_path,
        request=state.request,
        scene=state.scene,
        notes=state.notes,
    )


def write_report(state: State, path: Path) -> None:
    source, scope, plan, kept = state.source, state.scope, state.plan, state.analysis.kept
    readings = state.analysis.readings()
    record = {"Source": source.name if source else "", "Notes": state.notes}
    if scope is not None and readings is not None:
        record["Measured"] = show_time(kept.ended.isoformat(timespec="seconds"))
        record["Reference"] = f"CH{scope.settings.reference}" if scope.settings.reference else ""
        values = [(name, value) for name, value in scope.values.items() if value is not None]
        if told := [f"{name} {scope.controls[name].show(value)}" for name, value in values]:
            record["Controls"] = f"At the end, {listed(told)}"
    record = {name: text for name, text in record.items() if text}
    if state.calibration is not None:
        document = report_document(
            state.calibration,
            readings=readings,
            designs={each.method: each for each in (plan.chosen, *plan.rivals)} if plan else None,
            record=record,
            warnings=source.warnings if source else (),
            simulated=state.simulated_shots,
        )
    elif state.sweeps:
        document = Document(
            title="APD receiver sweeps",
            simulated=False,
            record=[*record.items()],
            sections=[],
            provenance=[("Report", f"apdbench {__version__}, {show_time(now())}")],
        )
    else:
        raise InputError("there is nothing to report: calibrate, or run a sweep")
    # The walk is a part of the calibration, and is reported with it.
    sections = [
        *document.sections,
        *(each for kind, each in state.sweeps.items() if kind != "walk"),
    ]
    simulated = document.simulated or state.holds_simulated_sweeps
    write_document(path, replace(document, sections=sections, simulated=simulated), force=True)


def write_results(state: State, rows: tuple[int, ShotResults, Floats], path: Path) -> None:
    """``rows`` are `Analysis.results`. A CSV file has its set-up beside it, in `setup_path`."""
    (first, results, stamps_s), made = rows, state.calibration
    setup: dict[str, Any] = {
        "format": SETUP_FORMAT,
        "version": SETUP_VERSION,
        "software": f"apdbench {__version__}",
        **vars(state.request),
        **vars(state.scene),
        "first_shot": first,
        "began": state.analysis.kept.began.isoformat(),
        "ended": state.analysis.kept.ended.isoformat(),
        "notes": state.notes,
        "simulated": state.simulated,
        "calibration": made and {"file": str(state.calibration_path or ""), **made.provenance},
    }
    if readings := state.analysis.readings():
        setup["readings"] = readings.as_dict()
    if scope := state.scope:
        setup["scope"] = {**asdict(scope.identity), **asdict(scope.settings)}
        setup["controls"] = dict(scope.values)
    if files := state.files:
        setup["files"] = list(map(str, files.stored.paths))
    with result_writer(path, force=True, metadata=jsonable(setup)) as append:
        append(results, time_s=stamps_s, method=state.request.method)
    if beside := setup_path(path):
        write_text(beside, json.dumps(jsonable(setup), indent=1) + "\n", force=True)


def setup_path(table: Path) -> Path | None:
    is_hdf5 = table.suffix.lower() in (".h5", ".hdf5")
    return None if is_hdf5 else table.with_name(f"{table.name}.setup.json")


def write_recipe(state: State, path: Path) -> None:
    from apdbench._recipe import save_recipe

    if (scope := state.scope) is None:
        raise InputError("a recipe drives a scope: connect to one, or to the simulator")
    made = state.calibration.provenance if state.calibration else {}
    save_recipe(
        path,
        resource=scope.request.resource,
        visa_library=scope.request.visa_library,
        driver=scope.request.driver,
        preset=scope.request.preset,
        seed=scope.request.seed,
        simulator_parameters={name: scope.parameters[name] for name in KNOBS if scope.simulated},
        shutter=scope.request.shutter,
        controls=_held_controls(scope),
        scene=state.scene,
        settings=scope.settings,
        facts=known_facts(state),
        shots=made.get("lit_shots", USUAL_SHOTS),
        dark_shots=made.get("dark_shots"),
        force=True,
        **vars(state.request),
    )


def _held_controls(scope: ScopeInfo) -> Iterator[Control]:
    """Each control as its user described it, with its present value."""
    own = simulated_controls(scope.parameters) if scope.simulated else ()
    for control in scope.request.controls or own:
        if (value := scope.values[control.name]) is None:
            raise InputError(f"the recipe needs the {control.name}'s value: set it under Bench")
        yield replace(control, value=settable(control, value))


def known_facts(state: State) -> dict[str, Any]:
    """What the calibration, or else a set-up, was told of the receiver."""
    return dict(state.facts or (given_facts(state.calibration) if state.calibration else {}))
