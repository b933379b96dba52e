from .channel import (
    measure_channel as measure_channel,
    pickup as pickup,
    record_start_s as record_start_s,
)
from .episodes import Episodes as Episodes
from .probe import NoiseProbe as NoiseProbe
from .processing import (
    LARGEST_BATCH as LARGEST_BATCH,
    Processed as Processed,
    correlator_output as correlator_output,
    delay_origin as delay_origin,
    first_sample_delays_s as first_sample_delays_s,
    process as process,
    process_batch as process_batch,
)
