"""The simulator's error for bad input."""

from collections.abc import Collection
from difflib import get_close_matches


class SimulationError(ValueError):
    """A model, preset, parameter or fault of the simulated bench cannot be used."""


def unknown(kind: str, name: object, known: Collection[str]) -> SimulationError:
    """The error for a misspelt name, with the nearest known one."""
    near = get_close_matches(str(name).lower(), known, n=1)
    advice = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"
    return SimulationError(f"unknown {kind} {name!r}: {advice}")
