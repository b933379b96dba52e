from .allan import AllanCurve as AllanCurve
from .history import History as History
from .running import Bars as Bars, Histogram as Histogram
from .series import TrendPoints as TrendPoints, share_interval as share_interval
from .shape import (
    PulseShape as PulseShape,
    histogram_width as histogram_width,
    pulse_shape as pulse_shape,
    pulse_share as pulse_share,
)
from .steps import latest_step as latest_step
from .summary import Summary as Summary
from .sweeps import (
    GainFit as GainFit,
    best_bias as best_bias,
    crossing_db as crossing_db,
    fit_gain_law as fit_gain_law,
    fit_linearity as fit_linearity,
    output_electrons as output_electrons,
    with_gain_law as with_gain_law,
)
