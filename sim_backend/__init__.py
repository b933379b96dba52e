"""The simulated bench: a laser, an APD receiver, a scope and an auxiliary instrument."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from apdbench.sim_backend._catalogue import FAULTS, MODELS, PRESETS, VARIANTS
from apdbench.sim_backend._errors import SimulationError

if TYPE_CHECKING:
    from apdbench.sim_backend._bench import SimulatedBench
    from apdbench.sim_backend._draw import DrawnShots
    from apdbench.sim_backend._truth import Truth

__all__ = [
    "FAULTS",
    "MODELS",
    "PRESETS",
    "VARIANTS",
    "DrawnShots",
    "SimulatedBench",
    "SimulationError",
    "Truth",
]
_NEED_NUMPY = {"SimulatedBench": "_bench", "DrawnShots": "_draw", "Truth": "_truth"}


def __getattr__(name: str) -> Any:
    if name not in _NEED_NUMPY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_NEED_NUMPY[name]}"), name)
