"""Running a recipe from start to finish."""

import hashlib
import json
import platform
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from apdbench import __version__
from apdbench._experiment import Guard, is_simulated
from apdbench._present import SIMULATED, now
from apdbench._recipe import step_schema as schema, steps as _steps
from apdbench._recipe.bias_sweep import bias_sweep
from apdbench._recipe.folder import RunFolder
from apdbench._recipe.measured_sweeps import attenuation_sweep, delay_sweep
from apdbench._recipe.operator import require_terminal, tell
from apdbench._recipe.outputs import RunRecord
from apdbench._recipe.reader import RecipeFile, load_recipe
from apdbench._recipe.rig import Rig, by_hand
from apdbench._recipe.session import Session
from apdbench._recipe.simulation import on_simulator, simulation_of
from apdbench._recipe.verdict import RunResult
from apdbench._storage import PathLike, write_text
from apdbench.analysis._core import InputError
from apdbench.instrument._link import InstrumentError
from apdbench.sim_backend import SimulatedBench

_ACTIONS: dict[type[schema.Step], Callable[[Any, Session], _steps.Outcome]] = {
    schema.Dark: _steps.capture,
    schema.Lit: _steps.capture,
    schema.Calibrate: _steps.calibrate,
    schema.Design: _steps.design_correlators,
    schema.Measure: _steps.measure,
    schema.BiasSweep: bias_sweep,
    schema.AttenuationSweep: attenuation_sweep,
    schema.DelaySweep: delay_sweep,
}


def run_recipe(
    recipe: PathLike,
    folder: PathLike | None = None,
    *,
    simulate: bool | SimulatedBench = False,
    seed: int | None = None,
    record: Mapping[str, str] | None = None,
    resume: bool = False,
    force: bool = False,
) -> RunResult:
    """Run a recipe, and leave its recordings, results and report in one folder.

    However the run ends, each control goes back to its safe value. Progress goes to stderr.

    Args:
        folder: New or empty; by default named after the recipe and the time.
        simulate: True runs on the recipe's ``[simulator]``, and a `SimulatedBench` on that one.
        seed: Replaces the seed of ``[simulator]``.
        record: Lines to add to ``[record]``, such as the device's serial number.
        resume: Continue the run in ``folder``, and keep the captures that it finished.
        force: Replace the run in ``folder``.

    Raises:
        InputError: The recipe is wrong, or the shots cannot be analysed.
        InstrumentError: An instrument failed, or a control could not be made safe.
    """
    source = load_recipe(recipe)
    simulated = bool(simulate) or is_simulated(source.recipe.instrument.resource)
    if seed is not None and (isinstance(simulate, SimulatedBench) or not simulated):
        raise InputError(
            "a seed is for the recipe's own simulator: add --simulate, or leave it out"
        )
    if resume and folder is None:
        raise InputError("--resume needs the folder of the run: name it with -o")
    if not simulated:
        require_terminal(by_hand(source.recipe))
    name = f"{source.path.stem}{'-simulated' * simulated}-{datetime.now():%Y%m%d-%H%M%S}"
    place = RunFolder(Path(name if folder is None else folder), resume=resume, force=force)
    with ExitStack() as stack:
        bench = simulate if isinstance(simulate, SimulatedBench) else None
        described: dict[str, Any] | None = None
        if bench is not None:
            described = {"model": bench.model}
        elif simulated:
            simulation = simulation_of(source, seed)
            bench = stack.enter_context(
                simulation.start(source.recipe, len(place.journal.attempts))
            )
            # A preset's file can change while its name stays.
            state = json.dumps(bench.truth.parameters, sort_keys=True).encode()
            described = {
                "model": simulation.model,
                "preset": Path(simulation.preset).name,
                "seed": simulation.seed,
                "fingerprint": hashlib.sha256(state).hexdigest()[:16],
            }
        place.require_same({"recipe": source.fingerprint, "simulator": described})
        place.journal.record |= {_text(name): _text(text) for name, text in (record or {}).items()}
        return _Run(source, place, bench).perform()


def _text(given: object) -> str:
    # A command line in another encoding brings halves of characters, which no file can hold.
    return str(given).encode("utf-8", "replace").decode()


class _Run:
    def __init__(self, source: RecipeFile, folder: RunFolder, bench: SimulatedBench | None) -> None:
        self._source, self._folder, self._simulator = source, folder, bench
        recipe = source.recipe if bench is None else on_simulator(source.recipe, bench)
        self._guard = Guard(tell)
        self._rig = Rig(recipe, self._guard.check)
        self._session = Session(recipe, self._rig, folder, simulated=bench is not None)
        self._outcomes: dict[str, _steps.Outcome] = {}
        self._begun = False

    def perform(self) -> RunResult:
        stopped: BaseException | None = None
        try:
            self._guard.run(self._work, self._clean_up)
        except BaseException as error:
            stopped = error
        if self._rig.unsafe:
            cause = [f"The run had stopped: {_reason(stopped)}"] if stopped else []
            unsafe = InstrumentError("\n".join([*self._rig.unsafe, *cause]))
            unsafe.__cause__, stopped = stopped, unsafe
        if stopped is None:
            record = self._record(None)
            record.write()
            return record.result
        if self._begun:
            try:
                self._record(_reason(stopped)).write()
            except Exception as error:
                tell(f"warning: the results so far could not be written: {error}")
            tell(f'The finished steps are kept: continue with --resume -o "{self._folder.path}"')
        raise stopped

    def _work(self) -> None:
        folder, steps = self._folder, self._source.recipe.steps
        self._rig.open()
        identity = asdict(self._rig.bench.scope.identity)
        folder.require_same({"scope": identity})
        # Only now, so that --force never replaces a good run with one that cannot connect.
        folder.begin()
        self._begun = True
        write_text(folder.claim("recipe.toml"), self._source.text, force=True)
        if self._simulator is not None:
            write_text(folder.claim("SIMULATED.txt"), f"In this folder, {SIMULATED}.\n", force=True)
        for number, step in enumerate(steps, 1):
            self._guard.check()
            tell(f"step {number} of {len(steps)}: {step.name}")
            self._outcomes[step.name] = _ACTIONS[type(step)](step, self._session)

    def _clean_up(self) -> None:
        try:
            self._rig.make_safe()
        finally:
            self._rig.close()

    def _record(self, error: str | None) -> RunRecord:
        journal = self._folder.journal
        warnings = [*self._source.warnings, *self._rig.reminders]
        if self._simulator is not None and self._simulator.truth.damaged:
            warnings.append(
                "the bias reached the simulated APD's breakdown, which would destroy a real one: "
                "check the recipe's limits, and that [simulator] describes your diode"
            )
        provenance = {
            "software": f"apdbench {__version__}",
            "python": platform.python_version(),
            "system": platform.system(),
            "started": journal.attempts[0],
            "resumed": journal.attempts[1:],
            "ended": now(),
            **journal.identity,
            "settings": next(iter(journal.ranges.values()), None),
        }
        return RunRecord(
            source=self._source,
            folder=self._folder,
            outcomes=self._outcomes,
            record={**self._source.recipe.record, **journal.record},
            provenance=provenance,
            warnings=warnings,
            simulated=self._simulator is not None,
            error=error,
        )


def _reason(error: BaseException) -> str:
    return str(error) or type(error).__name__
