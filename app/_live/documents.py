"""The engine's state as a report, or as a recipe that repeats it."""

from pathlib import Path

from apdbench._live.guided import CalibrationRequest
from apdbench._live.simulator import KNOBS
from apdbench._live.sources import ScopeInfo
from apdbench._live.state import State
from apdbench.analysis._core import InputError


def write_report(state: State, path: Path, notes: str) -> None:
    from apdbench._present import save_report

    if state.calibration is None:
        raise InputError("there is nothing to report: calibrate first")
    source, readings, chosen = state.source, state.analysis.readings(), state.request.method
    designs, totals = (
        state.plan.designs if state.plan else {},
        readings.summaries if readings else {},
    )
    record = {"Source": source.name if source else "", "Notes": notes}
    save_report(
        state.calibration,
        path,
        # A report takes the first method for the one in use.
        designs={name: designs[name] for name in (chosen, *designs) if designs},
        measured={name: totals[name] for name in (chosen, *totals) if totals},
        record={name: text for name, text in record.items() if text},
        warnings=[*(readings.findings if readings else ()), *(source.warnings if source else ())],
        simulated=isinstance(source, ScopeInfo) and source.simulated,
        force=True,
    )


def write_recipe(state: State, path: Path) -> None:
    from apdbench._recipe import save_recipe

    scope, request = state.source, state.request
    if not isinstance(scope, ScopeInfo):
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
        shots=made.get("lit_shots", CalibrationRequest.shots),
        dark_shots=made.get("dark_shots"),
        pfa=request.pfa,
        gate_s=request.gate_s,
        level=request.level,
        method=request.method,
        force=True,
    )
