"""A recipe with the simulated bench in the place of each of its instruments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from apdbench._experiment import is_simulated, simulated_model
from apdbench._recipe import schema as _schema
from apdbench._recipe.reader import RecipeFile
from apdbench._recipe.step_schema import ControlName
from apdbench.analysis._core import InputError
from apdbench.sim_backend import PRESETS, SimulatedBench, SimulationError

_HEADERS: dict[ControlName, str] = {"bias": "BIAS", "attenuation": "ATT", "delay": "DEL"}
_PARAMETERS = {"bias": "bias_v", "attenuation": "attenuation_db", "delay": "delay_s"}


@dataclass(frozen=True)
class Simulation:
    """The arguments of a `SimulatedBench`."""

    model: str
    preset: str
    seed: int
    faults: list[str]
    parameters: Mapping[str, Any]

    def start(self, recipe: _schema.Recipe, attempt: int = 0) -> SimulatedBench:
        """A bench whose controls are at their safe values, as the last run would leave them."""
        seed = self.seed
        if attempt:
            # With the first seed, a resumed run would meet the noise of its first captures again.
            seed = int(np.random.SeedSequence([seed, attempt]).generate_state(1)[0])
        try:
            bench = SimulatedBench(
                self.model, preset=self.preset, seed=seed, faults=self.faults, **self.parameters
            )
            for name, table in recipe.controls.items():
                bench.update(**{_PARAMETERS[name]: table.safe * _sign(table)})
        except (SimulationError, TypeError) as error:
            raise InputError(f"simulator: {error}") from error
        return bench


def simulation_of(source: RecipeFile, seed: int | None) -> Simulation:
    table, resource = source.recipe.simulator, source.recipe.instrument.resource
    model = simulated_model(resource) if is_simulated(resource) else table.model
    preset = table.preset
    if preset not in PRESETS and (source.path.parent / preset).suffix:
        preset = str((source.path.parent / preset).resolve())
    seed = table.seed if seed is None else seed
    return Simulation(model, preset, seed, table.faults, table.parameters)


def on_simulator(recipe: _schema.Recipe, bench: SimulatedBench) -> _schema.Recipe:
    """Limits and ramps stay. Addresses, commands and waits go, so that no hardware is reached."""
    tables: dict[str, Any] = {
        name: table.model_copy(
            update={
                "resource": bench.aux_resource,
                "command": f"{_HEADERS[name]} {{value}}",
                "query": f"{_HEADERS[name]}?",
                "error_query": "SYST:ERR?",
                "instrument_unit": _sign(table),
                "step_wait_s": 0.0,
                "settle_s": 0.0,
            }
        )
        for name, table in recipe.controls.items()
    }
    tables["shutter"] = _schema.Shutter(
        resource=bench.aux_resource, open_command="SHUT OPEN", close_command="SHUT CLOS"
    )
    tables["instrument"] = recipe.instrument.model_copy(
        update={"resource": bench.scope_resource, "visa_library": bench.visa_library}
    )
    return recipe.model_copy(update=tables)


def _sign(table: _schema.Control) -> float:
    """The simulated diode takes a positive bias, where many real ones take a negative one."""
    return -1.0 if table.name == "bias" and -table.min > table.max else 1.0
