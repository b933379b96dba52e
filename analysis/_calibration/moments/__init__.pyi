from .blocks import (
    FAULT_SIGMAS as FAULT_SIGMAS,
    FOUND_SIGMAS as FOUND_SIGMAS,
    LARGEST_ERROR as LARGEST_ERROR,
    QUOTED_SIGMAS as QUOTED_SIGMAS,
    Measured as Measured,
    mean_of as mean_of,
    pooled as pooled,
    scatter as scatter,
)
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
from .noise import (
    EMPTY_SHOTS as EMPTY_SHOTS,
    LEAST_NOISE as LEAST_NOISE,
    Noise as Noise,
    dark_noise as dark_noise,
    find_pickup as find_pickup,
)
