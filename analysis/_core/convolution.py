"""Convolution without scipy.signal, whose import takes longer than a small job."""

import numpy as np
from scipy import fft

from apdbench.analysis._core.arrays import Floats

# Up to this many products, the plain sum is quicker than the transforms.
_DIRECT = 200_000


def convolve(values: Floats, kernel: Floats) -> Floats:
    """The full convolution along the last axis. Other axes broadcast."""
    if values.ndim == kernel.ndim == 1 and values.size * kernel.size <= _DIRECT:
        return np.convolve(values, kernel)
    length = values.shape[-1] + kernel.shape[-1] - 1
    size = fft.next_fast_len(length, real=True)
    return np.asarray(
        fft.irfft(fft.rfft(values, size) * fft.rfft(kernel, size), size)[..., :length]
    )
