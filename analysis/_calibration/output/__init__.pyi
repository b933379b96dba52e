from .conclusions import Evidence as Evidence, conclude as conclude
from .curves import (
    charge_curve as charge_curve,
    pulse_curve as pulse_curve,
    rate_curve as rate_curve,
    spectrum_curve as spectrum_curve,
)
from .datasheet import (
    bandwidth_estimate as bandwidth_estimate,
    energy_jitter_estimate as energy_jitter_estimate,
    optical_figures as optical_figures,
    pulse_height_estimate as pulse_height_estimate,
    time_jitter_estimate as time_jitter_estimate,
)
from .kept import kept_shots as kept_shots
from .receiver import USUAL_EXCESS as USUAL_EXCESS, receiver_model as receiver_model
