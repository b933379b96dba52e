"""What has been released stays: every line of public_api.txt must still hold."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import typer

from apdbench._cli import _build

PACKAGES = ("", ".analysis", ".analysis.theory", ".instrument", ".sim_backend")


def arguments(name, function):
    """Positional arguments by their place, so that reordering them is noticed."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name not in ("self", "cls") and not argument.name.startswith("_"):
            where = "*" if argument.kind is argument.KEYWORD_ONLY else place
            yield f"{name}({where}:{argument.name})"


def members(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from arguments(name, thing)
    elif inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in {*vars(thing), *(field.name for field in fields)}:
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                yield from members(f"{name}.{member}", value if inspect.isfunction(value) else None)


def options(name, command):
    yield from (f"{name} {flag}" for each in command.params for flag in each.opts if "-" in flag)
    for word, inner in getattr(command, "commands", {}).items():
        yield from options(f"{name} {word}", inner)


def public_surface():
    found, described = set(options("apdbench", typer.main.get_command(_build()))), set()
    for suffix in PACKAGES:
        package = import_module(f"apdbench{suffix}")
        for name in package.__all__:
            thing = getattr(package, name)
            found.update(
                members(f"apdbench{suffix}.{name}", None if id(thing) in described else thing)
            )
            described.add(id(thing))
    return found


def test_the_public_surface_is_the_listed_one():
    listed = set(Path(__file__).with_name("public_api.txt").read_text("utf-8").splitlines())
    found = public_surface()
    assert sorted(listed - found) == [], "users' programs rely on these"
    assert sorted(found - listed) == [], "make these private, or list them for good"
