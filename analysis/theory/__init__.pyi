from ._correlators import (
    matched_correlator as matched_correlator,
    optical_matched_correlator as optical_matched_correlator,
    optimal_correlator as optimal_correlator,
    p_zeta as p_zeta,
)
from ._delay import delay_correlator as delay_correlator, delay_mse as delay_mse
from ._exponents import (
    false_alarm_exponent as false_alarm_exponent,
    gaussian_miss_exponent as gaussian_miss_exponent,
    miss_exponent as miss_exponent,
    threshold_for_exponent as threshold_for_exponent,
)
from ._probabilities import (
    anomaly_probability as anomaly_probability,
    false_alarm_probability as false_alarm_probability,
    log_likelihood_ratio as log_likelihood_ratio,
    miss_probability as miss_probability,
)
from ._receiver import Receiver as Receiver, photoelectron_rate as photoelectron_rate
