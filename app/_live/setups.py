"""A set-up that the window can take up in one click, and the files that offer one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apdbench._live.sources import SCOPE_SETTINGS, FileRequest, ScopeRequest
from apdbench.analysis._core import Calibration, DesignRequest, Scene, Shots, Uncertain, settings_of

if TYPE_CHECKING:
    from apdbench._recipe import RecipeFile

_SIMULATED_ADDRESS = re.compile(r".*::([\w-]+)\.apdsim\.invalid::.*")


@dataclass(frozen=True, kw_only=True)
class BenchSetup:
    """What is not given stays as it is. No set-up moves a control.

    Attributes:
        name: Whose set-up it is, to follow "the set-up from".
        any_scope: A scope that is connected takes the settings, in the place of ``scope``.
        settings, facts: Fields of `ScopeSettings` and of `Facts`.
        parameters: Of a simulated bench.
    """

    name: str
    scope: ScopeRequest | None = None
    files: FileRequest | None = None
    any_scope: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    calibration: Path | None = None
    request: DesignRequest | None = None
    scene: Scene | None = None
    notes: str = ""


def storable_facts(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are known. One with an uncertainty is text, which `Facts` reads back."""
    known = {name: value for name, value in facts.items() if value is not None}
    return {
        name: str(fact) if isinstance(fact, Uncertain) else fact for name, fact in known.items()
    }


def given_facts(calibration: Calibration) -> dict[str, Any]:
    facts, errors = (calibration.provenance.get(key) or {} for key in ("facts", "uncertainties"))
    return {**facts, **{name: str(Uncertain(facts[name], errors[name])) for name in errors}}


def recording_setup(name: str, shots: Shots, notes: str) -> BenchSetup | None:
    """None for a file that no scope of ours recorded."""
    settings = dict(shots.settings)
    if (reference := shots.reference) is not None:
        settings |= {"reference": reference.channel, **_reference_range(shots, reference)}
    found = _captured(name, {"reference": None, **settings}, shots.channel)
    return found and replace(found, notes=notes)


def _reference_range(shots: Shots, reference: Shots) -> dict[str, float]:
    """A recording has only the APD's settings. The reference's follow from the codes' scales."""
    range_v, offset_v = (shots.settings.get(key) for key in ("range_v", "offset_v"))
    if range_v is None or offset_v is None or shots.scale == 1:
        return {}
    ratio = reference.scale / shots.scale
    return {
        "reference_range_v": range_v * ratio,
        "reference_offset_v": reference.offset + (offset_v - shots.offset) * ratio,
    }


def calibration_setup(path: Path, calibration: Calibration) -> BenchSetup | None:
    made = calibration.provenance
    if not isinstance(settings := made.get("settings"), Mapping):
        return None
    found = _captured(path.name, settings, made.get("channel"))
    return found and replace(found, calibration=path, facts=given_facts(calibration))


def _captured(name: str, settings: Mapping[str, Any], channel: object) -> BenchSetup | None:
    if not isinstance(resource := settings.get("resource"), str):
        return None
    known = {key: value for key, value in settings.items() if key in SCOPE_SETTINGS}
    if settings.get("impedance_ohm") == 50:
        known["fifty_ohm"] = True
    return BenchSetup(
        name=name,
        scope=ScopeRequest(resource=_SIMULATED_ADDRESS.sub(r"sim:\1", resource)),
        any_scope=True,
        settings={**known, "channel": channel or 1},
    )


def recipe_setup(source: "RecipeFile") -> BenchSetup:
    recipe = source.recipe
    link, designs = recipe.instrument, [step for step in recipe.steps if step.action == "design"]
    asked = designs[0].model_dump(include={*settings_of(DesignRequest)}) if designs else None
    measures = (step for step in recipe.steps if step.action == "measure")
    scenes = [Scene(**step.model_dump(include={*settings_of(Scene)})) for step in measures]
    return BenchSetup(
        name=source.path.name,
        scope=ScopeRequest(
            resource=link.resource,
            visa_library=link.visa_library,
            timeout_s=link.timeout_s,
            driver=link.driver,
            shutter=recipe.shutter,
            # With its usual value, a control would move at the first capture.
            controls=tuple(replace(each, value=None) for each in recipe.controls.values()),
        ),
        settings={
            key: given for key, given in vars(recipe.scope.settings).items() if given is not None
        },
        facts=storable_facts(vars(recipe.receiver)),
        request=None if asked is None else DesignRequest(**asked),
        scene=scenes[0] if scenes else None,
        notes="; ".join(f"{key}: {text}" for key, text in recipe.record.items()),
    )
