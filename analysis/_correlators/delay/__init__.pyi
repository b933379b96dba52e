from .bank import DelayBank as DelayBank, delay_bank as delay_bank, delay_bound_s as delay_bound_s
from .window import (
    PulseWindow as PulseWindow,
    missing_rounding_variance as missing_rounding_variance,
)
