"""N. Merhav, "Optimal Correlators for Detection and Estimation in Optical Receivers", as code.

The receiver here is the paper's: an avalanche is an impulse, and thermal noise is white unless
a covariance is given. A waveform is a 1-D array of equally spaced samples over the time T.
The rate λ(t) always includes the dark rate. For a real, sampled receiver use ``design``.

>>> from apdbench.analysis.theory import Receiver, miss_exponent, optimal_correlator
>>> receiver = Receiver(n0_a2_per_hz=1e-4, charge_c=1.0)
>>> weights = optimal_correlator([1, 10], receiver, fa_exponent=1000, power=10)
>>> round(miss_exponent(weights, [1, 10], receiver, threshold=1.0), 5)
4.39512
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
