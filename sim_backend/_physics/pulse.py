"""Shapes of the laser pulse."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from apdbench.sim_backend._parameters import PulseShapeName
from apdbench.sim_backend._physics.base import Floats

_AFTER_PULSE_SHARE = 0.3


@dataclass(frozen=True)
class Pulse:
    """A shape of unit area. ``sigma_s`` sets its edges; ``length_s`` its tail, top or spacing."""

    shape: PulseShapeName
    sigma_s: float
    length_s: float

    @property
    def span_s(self) -> tuple[float, float]:
        """The times that enclose all but about a millionth of the light."""
        edge = (8.0 if self.shape == "sech2" else 5.5) * self.sigma_s
        lengths = {"tailed": 13, "rectangular": 1, "double": 1}.get(self.shape, 0)
        return -edge, edge + lengths * self.length_s

    def density(self, t_s: Floats) -> Floats:
        """Share of the light per second."""
        x, length = t_s / self.sigma_s, self.length_s / self.sigma_s
        match self.shape:
            case "gaussian":
                value = _bell(x)
            case "tailed":
                value = np.exp(0.5 / length**2 - x / length + log_ndtr(x - 1 / length)) / length
            case "rectangular":
                value = (ndtr(x) - ndtr(x - length)) / length
            case "double":
                value = (1 - _AFTER_PULSE_SHARE) * _bell(x) + _AFTER_PULSE_SHARE * _bell(x - length)
            case "sech2":
                rate = math.pi / math.sqrt(3)
                decay = np.exp(-rate * np.abs(x))
                value = rate * decay / (1 + decay) ** 2
        return value / self.sigma_s


def _bell(x: Floats) -> Floats:
    return np.exp(-0.5 * x**2) / math.sqrt(2 * math.pi)
