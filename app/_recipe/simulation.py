"""The simulated bench that a recipe describes."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from apdbench._experiment import is_simulated, simulated_model, simulated_sign, simulator_errors
from apdbench._recipe.reader import RecipeFile
from apdbench.analysis._core import InputError
from apdbench.sim_backend import PRESETS, SimulatedBench

_PARAMETERS = {"bias": "bias_v", "attenuation": "attenuation_db", "delay": "delay_s"}


def start_simulator(
    source: RecipeFile, seed: int | None = None, attempt: int = 0
) -> tuple[SimulatedBench, dict[str, Any]]:
    """A bench whose controls are safe, as the last run would leave them, and what describes it."""
    table, resource = source.recipe.simulator, source.recipe.instrument.resource
    model = simulated_model(resource) if is_simulated(resource) else table.model
    preset = table.preset
    if preset not in PRESETS and (source.path.parent / preset).suffix:
        preset = str((source.path.parent / preset).resolve())
    seed = table.seed if seed is None else seed
    described = {"model": model, "preset": Path(preset).name, "seed": seed}
    if attempt:
        # With the first seed, a resumed run would meet the noise of its first captures again.
        seed = int(np.random.SeedSequence([seed, attempt]).generate_state(1)[0])
    try:
        with simulator_errors():
            bench = SimulatedBench(
                model, preset=preset, seed=seed, faults=table.faults, **table.parameters
            )
            for name, control in source.recipe.controls.items():
                bench.update(**{_PARAMETERS[name]: control.safe * simulated_sign(control)})
    except (InputError, TypeError) as error:
        raise InputError(f"{source.path}: simulator: {error}", code="simulator") from error
    # A preset's file can change while its name stays.
    state = json.dumps(bench.truth.parameters, sort_keys=True).encode()
    return bench, {**described, "fingerprint": hashlib.sha256(state).hexdigest()[:16]}
