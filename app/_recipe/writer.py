"""Saving a set-up as a recipe that repeats it."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from apdbench._recipe.reader import validate
from apdbench._recipe.schema import VERSION
from apdbench._storage import PathLike, jsonable, write_text
from apdbench.analysis._core import OF_SENSITIVITY, USUAL_SHOTS, DesignRequest, Uncertain
from apdbench.instrument._controls import Shutter
from apdbench.instrument._link import ScopeSettings
from apdbench.sim_backend import PRESETS

_HEAD = "# Run it with `apdbench run`, and add --simulate to try it with no hardware.\n"
_SUGGESTED_LIMITS = {
    "calibrate": "# limits.effective_photoelectrons = { min = 200 }\n",
    "measure": '# limits.delay_std_s = { max = "120 ps" }\n',
}


def save_recipe(
    path: PathLike,
    *,
    resource: str,
    visa_library: str = "",
    preset: PathLike | None = None,
    seed: int | None = None,
    simulator_parameters: Mapping[str, Any] | None = None,
    shutter: Shutter | None = None,
    settings: ScopeSettings | None = None,
    facts: Mapping[str, Any] | None = None,
    shots: int = USUAL_SHOTS,
    dark_shots: int | None = None,
    force: bool = False,
    **request: Any,
) -> None:
    """Write a recipe that captures, calibrates, designs and measures. It has no limits yet.

    Args:
        facts: Keyword arguments of `calibrate`.
        request: Keyword arguments of `design`.
        dark_shots: As many as ``shots`` by default; 0 leaves the dark step out.
    """
    receiver = {
        name: str(value) if isinstance(value, Uncertain) else value
        for name, value in (facts or {}).items()
    }
    if preset is not None and preset not in PRESETS:
        preset = str(Path(preset).resolve())
    steps = [
        {"action": "dark", "shots": dark_shots or shots},
        {"action": "lit", "shots": shots},
        {"action": "calibrate", **{key: receiver.pop(key, None) for key in OF_SENSITIVITY}},
        {"action": "design", **asdict(DesignRequest(**request))},
        {"action": "measure", "shots": shots},
    ]
    tables = _stated(
        jsonable(
            {
                "version": VERSION,
                "title": Path(path).stem,
                "instrument": {"resource": resource, "visa_library": visa_library or None},
                "simulator": {"preset": preset, "seed": seed, "parameters": simulator_parameters},
                "shutter": shutter and asdict(shutter) | {"error_query": shutter.error_query or ""},
                "scope": settings and asdict(settings),
                "receiver": receiver,
            }
        )
    )
    steps = list(map(_stated, jsonable(steps[1:] if dark_shots == 0 else steps)))
    validate({**tables, "steps": steps})
    # Written one by one, since short tables would come out inline, with no room for limits.
    written = [
        f"\n[[steps]]\n{tomli_w.dumps(step)}{_SUGGESTED_LIMITS.get(step['action'], '')}"
        for step in steps
    ]
    write_text(path, "".join([_HEAD, tomli_w.dumps(tables), *written]), force=force)


def _stated(value: Any) -> Any:
    """Without None, which TOML lacks, and without empty tables."""
    if not isinstance(value, dict):
        return value
    items = {key: _stated(item) for key, item in value.items()}
    return {key: item for key, item in items.items() if item is not None and item != {}}
