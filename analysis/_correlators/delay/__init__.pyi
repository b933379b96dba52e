from .bank import (
    BANK_OCTAVES as BANK_OCTAVES,
    EDGE_METHODS as EDGE_METHODS,
    TAUGHT_SPAN as TAUGHT_SPAN,
    DelayBank as DelayBank,
    Lesson as Lesson,
    delay_bank as delay_bank,
    delay_bound_s as delay_bound_s,
)
from .methods import (
    TimingWeights as TimingWeights,
    best_edge as best_edge,
    edge_times as edge_times,
    edges as edges,
    front_fit as front_fit,
    matched as matched,
    optical_matched as optical_matched,
)
from .window import (
    PulseWindow as PulseWindow,
    convolve_rows as convolve_rows,
    missing_rounding_variance as missing_rounding_variance,
)
