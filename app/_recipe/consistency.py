"""What can be wrong between the tables and steps of a recipe."""

from collections.abc import Iterator

from apdbench._experiment import NEEDS_TRANSIMPEDANCE
from apdbench._recipe import step_schema as steps
from apdbench._recipe.schema import Recipe
from apdbench.instrument._controls import CONTROL_UNITS, link_conflicts

_NEEDS = {"calibrate": "lit", "design": "calibrate", "walk-sweep": "calibrate"}
_NEEDS |= dict.fromkeys(("measure", "attenuation-sweep", "delay-sweep"), "design")


def problems(recipe: Recipe) -> Iterator[str]:
    names: set[str] = set()
    bias_of: dict[str, float | None] = {}
    for number, step in enumerate(recipe.steps, 1):
        found = [*_limits(recipe, step), *_order(recipe, step, bias_of)]
        if step.name in names:
            found.append(f"another step is named {step.name!r}: give each its own name")
        names.add(step.name)
        if isinstance(step, steps.Capturing):
            found += _controls(recipe, step)
        if isinstance(step, steps.BiasSweep) and recipe.receiver.transimpedance_ohm is None:
            found.append(f"{NEEDS_TRANSIMPEDANCE}, as transimpedance_ohm in [receiver]")
        yield from (f"step {number} ({step.action}): {problem}" for problem in found)
    yield from link_conflicts([recipe.shutter, *recipe.controls.values()])


def _order(recipe: Recipe, step: steps.Step, bias_of: dict[str, float | None]) -> Iterator[str]:
    """``bias_of`` has the bias behind the latest step of each action, and gains this one's."""
    needed = _NEEDS.get(step.action)
    if needed and needed not in bias_of:
        yield f"it needs a {needed} step before it"
    inherited = bias_of.get(needed or "")
    own = recipe.settings_of(step).get("bias") if isinstance(step, steps.Capturing) else inherited
    if needed in bias_of and own != inherited:
        yield "its bias is not the calibration's, so the design would not hold: calibrate again"
    if isinstance(step, steps.Calibrate) and bias_of.get("dark", own) != own:
        yield "the dark and lit steps before it differ in bias: capture both at the same bias"
    if isinstance(step, steps.WalkSweep):
        # An earlier design lacks the walk.
        bias_of.pop("design", None)
    bias_of[step.action] = own


def _controls(recipe: Recipe, step: steps.Capturing) -> Iterator[str]:
    asked = [(f"set.{name}", name, getattr(step.set, name)) for name in CONTROL_UNITS]
    swept = None
    if isinstance(step, steps.Sweep):
        swept = step.control
        asked += [("values", swept, value) for value in step.values]
    for key, name, value in asked:
        if value is None:
            continue
        if name not in recipe.controls:
            yield f"{key}: there is no [{name}] table: add one, with min, max, max_step and safe"
        elif refusal := recipe.controls[name].refusal(value):
            yield f"{key}: {refusal}"
    for name in recipe.controls:
        if name != swept and name not in recipe.settings_of(step):
            yield f"the {name} has no value: give value in [{name}], or set.{name} in this step"


def _limits(recipe: Recipe, step: steps.Step) -> Iterator[str]:
    if isinstance(step, steps.Calibrate):
        for name in step.limits:
            if getattr(recipe.receiver, name, None) is not None:
                yield (
                    f"limits.{name}: [receiver] gives this value, so it is not measured and "
                    "cannot pass: remove the fact or the limit"
                )
