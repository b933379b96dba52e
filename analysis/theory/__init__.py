"""N. Merhav, "Optimal Correlators for Detection and Estimation in Optical Receivers", as code.

The receiver here is the paper's: an avalanche is an impulse, and thermal noise is white unless
a covariance is given. A waveform is a 1-D array of equally spaced samples over the time T.
The rate λ(t) always includes the dark rate. For a real, sampled receiver use ``design``.

>>> receiver = Receiver(n0_a2_per_hz=1e-4, charge_c=1.0)
>>> weights = optimal_correlator([1, 10], receiver, fa_exponent=1000, power=10)
>>> round(miss_exponent(weights, [1, 10], receiver, threshold=1.0), 5)
4.39512
"""

from apdbench.analysis.theory._correlators import (
    matched_correlator,
    optical_matched_correlator,
    optimal_correlator,
    p_zeta,
)
from apdbench.analysis.theory._delay import delay_correlator, delay_mse
from apdbench.analysis.theory._exponents import (
    false_alarm_exponent,
    gaussian_miss_exponent,
    miss_exponent,
    threshold_for_exponent,
)
from apdbench.analysis.theory._probabilities import (
    anomaly_probability,
    false_alarm_probability,
    log_likelihood_ratio,
    miss_probability,
)
from apdbench.analysis.theory._receiver import Receiver, photoelectron_rate

__all__ = [
    "Receiver",
    "anomaly_probability",
    "delay_correlator",
    "delay_mse",
    "false_alarm_exponent",
    "false_alarm_probability",
    "gaussian_miss_exponent",
    "log_likelihood_ratio",
    "matched_correlator",
    "miss_exponent",
    "miss_probability",
    "optical_matched_correlator",
    "optimal_correlator",
    "p_zeta",
    "photoelectron_rate",
    "threshold_for_exponent",
]
