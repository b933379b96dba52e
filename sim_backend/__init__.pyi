from ._bench import SimulatedBench as SimulatedBench
from ._catalogue import (
    MODELS as MODELS,
    PRESETS as PRESETS,
    VARIANTS as VARIANTS,
    SimulationError as SimulationError,
)
from ._draw import DrawnShots as DrawnShots
from ._faults import FAULTS as FAULTS
from ._lan import BenchServer as BenchServer
from ._truth import Truth as Truth
