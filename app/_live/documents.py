"""The engine's state as a report, or as a recipe that repeats it."""

from pathlib import Path

from apdbench._live.simulator import KNOBS
from apdbench._live.state import State
from apdbench._present import save_report
from apdbench.analysis._core import USUAL_SHOTS, InputError


def write_report(state: State, path: Path, notes: str) -> None:
    if state.calibration is None:
        raise InputError("there is nothing to report: calibrate first")
    source, plan = state.source, state.plan
    record = {"Source": source.name if source else "", "Notes": notes}
    save_report(
        state.calibration,
        path,
        readings=state.analysis.readings(),
        designs={each.method: each for each in (plan.chosen, *plan.rivals)} if plan else None,
        record={name: text for name, text in record.items() if text},
        warnings=source.warnings if source else (),
        simulated=state.scope is not None and state.scope.simulated,
        force=True,
    )


def write_recipe(state: State, path: Path) -> None:
    from apdbench._recipe import save_recipe

    if (scope := state.scope) is None:
        raise InputError("a recipe drives a scope: connect to one, or to the simulator")
    made = state.calibration.provenance if state.calibration else {}
    save_recipe(
        path,
        resource=scope.request.resource,
        visa_library=scope.request.visa_library,
        preset=scope.request.preset,
        seed=scope.request.seed,
        simulator_parameters={name: scope.parameters[name] for name in KNOBS if scope.simulated},
        shutter=scope.request.shutter,
        settings=scope.settings,
        facts=made.get("facts", {}),
        shots=made.get("lit_shots", USUAL_SHOTS),
        dark_shots=made.get("dark_shots"),
        force=True,
        **vars(state.request),
    )
