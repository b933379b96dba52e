from ._bench import SimulatedBench as SimulatedBench
from ._catalogue import FAULTS as FAULTS, MODELS as MODELS, PRESETS as PRESETS, VARIANTS as VARIANTS
from ._draw import DrawnShots as DrawnShots
from ._errors import SimulationError as SimulationError
from ._server import BenchServer as BenchServer
from ._truth import Truth as Truth
