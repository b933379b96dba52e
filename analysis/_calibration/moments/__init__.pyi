from .blocks import Measured as Measured, pooled as pooled, scatter as scatter
from .lit import (
    ARRIVAL as ARRIVAL,
    CHARGE as CHARGE,
    LAG as LAG,
    LEVEL as LEVEL,
    REFERENCE as REFERENCE,
    PulseMoments as PulseMoments,
    ReferenceReader as ReferenceReader,
    gather as gather,
)
from .noise import Noise as Noise, dark_noise as dark_noise, find_pickup as find_pickup
