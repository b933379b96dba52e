"""The simulated bench: a laser, an APD receiver, a scope and an auxiliary instrument."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from apdbench.sim_backend._catalogue import FAULTS, MODELS, PRESETS, VARIANTS
from apdbench.sim_backend._errors import SimulationError

if TYPE_CHECKING:
    from apdbench.sim_backend._bench import SimulatedBench
    from apdbench.sim_backend._draw import DrawnShots
    from apdbench.sim_backend._server import BenchServer
    from apdbench.sim_backend._truth import Truth

__all__ = [
    "FAULTS",
    "MODELS",
    "PRESETS",
    "VARIANTS",
    "BenchServer",
    "DrawnShots",
    "SimulatedBench",
    "SimulationError",
    "Truth",
]
_IMPORTED_ON_USE = {
    "SimulatedBench": "_bench",
    "BenchServer": "_server",
    "DrawnShots": "_draw",
    "Truth": "_truth",
}


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_IMPORTED_ON_USE[name]}"), name)
