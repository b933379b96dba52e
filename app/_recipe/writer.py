"""Saving a set-up as a recipe that repeats it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import tomli_w

from apdbench._recipe.reader import validate
from apdbench._recipe.schema import VERSION
from apdbench._storage import PathLike, jsonable, write_text
from apdbench.analysis._core import (
    OF_SENSITIVITY,
    USUAL_SHOTS,
    DesignRequest,
    Scene,
    Uncertain,
    format_quantity,
)
from apdbench.instrument._controls import CONTROL_UNITS, Control, Shutter
from apdbench.instrument._link import ScopeSettings
from apdbench.sim_backend import PRESETS

_HEAD = "# Run it with `apdbench run`, and add --simulate to try it with no hardware.\n"
_FEWEST_SUMS = 100
_SUGGESTED_LIMITS = {
    "calibrate": "# limits.effective_photoelectrons = { min = 200 }\n",
    "measure": '# limits.delay_std_s = { max = "120 ps" }\n',
}


def save_recipe(
    path: PathLike,
    *,
    resource: str,
    visa_library: str = "",
    driver: str | None = None,
    preset: PathLike | None = None,
    seed: int | None = None,
    simulator_parameters: Mapping[str, Any] | None = None,
    shutter: Shutter | None = None,
    controls: Iterable[Control] = (),
    scene: Scene | None = None,
    settings: ScopeSettings | None = None,
    facts: Mapping[str, Any] | None = None,
    shots: int = USUAL_SHOTS,
    dark_shots: int | None = None,
    force: bool = False,
    **request: Any,
) -> None:
    """Write a recipe that captures, calibrates, designs and measures. It has no limits yet.

    Args:
        controls: Each with the ``value`` that it has during the captures.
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
    scene = scene or Scene()
    link = {"resource": resource, "visa_library": visa_library or None, "driver": driver}
    steps = [
        {"action": "dark", "shots": dark_shots or shots},
        {"action": "lit", "shots": shots},
        {"action": "calibrate", **{key: receiver.pop(key, None) for key in OF_SENSITIVITY}},
        {"action": "design", **asdict(DesignRequest(**request))},
        {"action": "measure", "shots": max(shots, _FEWEST_SUMS * scene.sum), **_unusual(scene)},
    ]
    tables = _stated(
        jsonable(
            {
                "version": VERSION,
                "title": Path(path).stem,
                "instrument": link,
                "simulator": {"preset": preset, "seed": seed, "parameters": simulator_parameters},
                "shutter": shutter and _wired(shutter),
                **{control.name: _wired(control) for control in controls},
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


def _unusual(table: Any) -> dict[str, Any]:
    """A dataclass's values that are not its defaults."""
    given = asdict(table)
    return {
        each.name: given[each.name] for each in fields(table) if given[each.name] != each.default
    }


def _wired(spec: Shutter | Control) -> dict[str, Any]:
    table = _unusual(spec) | {"preconditions": asdict(spec)["preconditions"] or None}
    if spec.error_query is None:
        table["error_query"] = ""
    if isinstance(spec, Control):
        del table["name"]
        unit = CONTROL_UNITS[spec.name]
        if size := table.get("instrument_unit"):
            table["instrument_unit"] = format_quantity(size, unit).removeprefix("1 ")
    return table


def _stated(value: Any) -> Any:
    """Without None, which TOML lacks, and without empty tables."""
    if isinstance(value, list):
        return list(map(_stated, value))
    if not isinstance(value, dict):
        return value
    items = {key: _stated(item) for key, item in value.items()}
    return {key: item for key, item in items.items() if item is not None and item != {}}
