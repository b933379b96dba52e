"""Array types, and the charge of an electron."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Volts = NDArray[np.float32]
Counts = NDArray[np.int64]

ELECTRON_CHARGE_C = 1.602176634e-19
