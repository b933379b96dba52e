from .channel import measure_channel as measure_channel, pickup as pickup
from .episodes import Episodes as Episodes
from .probe import NoiseProbe as NoiseProbe
from .processing import (
    LARGEST_BATCH as LARGEST_BATCH,
    Processed as Processed,
    correlator_output as correlator_output,
    process as process,
    process_batch as process_batch,
)
