from .channel import (
    Processed as Processed,
    measure_channel as measure_channel,
    record_start_s as record_start_s,
    thread_count as thread_count,
)
from .compile import (
    compile_failure as compile_failure,
    compiled as compiled,
    entry_point as entry_point,
    expect_shots as expect_shots,
    inlined as inlined,
)
from .episodes import Episodes as Episodes, spanned as spanned
from .follow import (
    DOUBT_SIGMAS as DOUBT_SIGMAS,
    LOUD as LOUD,
    Followed as Followed,
    NoiseFollower as NoiseFollower,
)
from .lanes import (
    LANES as LANES,
    greater as greater,
    lesser as lesser,
    load as load,
    multiply as multiply,
    multiply_add as multiply_add,
    splat as splat,
    spread as spread,
    store as store,
    to_int as to_int,
)
from .overload import HARMONICS as HARMONICS, find_edges as find_edges, phase_terms as phase_terms
from .processing import (
    LARGEST_BATCH as LARGEST_BATCH,
    correlator_output as correlator_output,
    delay_origin as delay_origin,
    first_sample_delays_s as first_sample_delays_s,
    process as process,
    process_batch as process_batch,
)
from .tables import Singles as Singles
from .whiten import Whitened as Whitened, whitened as whitened
