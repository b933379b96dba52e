"""The paper's receiver: Poisson photoelectrons, geometric gain and white thermal noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from apdbench.analysis._core import Floats, InputError
from apdbench.analysis.theory._inputs import check_positive, numbers

_SMALLEST_ZETA = 1e-9  # A gain of a billion, above any photomultiplier's.


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """An APD and the noise of its amplifier, referred to the input.

    Attributes:
        n0_a2_per_hz: One-sided density N0 of the thermal noise; the two-sided one is N0/2.
        zeta: The gain is g = 1, 2, ... with probability (e^ζ − 1)·e^(−ζg). Infinity is the fixed
            gain 1 of a PIN diode. For a mean gain M, ζ = −ln(1 − 1/M).
        dark_rate_hz: Photoelectrons a second with no pulse, λ_d.
        charge_c: The electron's charge q. The paper's examples take 1.
    """

    n0_a2_per_hz: float
    zeta: float = math.inf
    dark_rate_hz: float = 0.0
    charge_c: float = float(constants.e)

    def __post_init__(self) -> None:
        check_positive("N0", self.n0_a2_per_hz)
        check_positive("the dark rate", self.dark_rate_hz, or_zero=True)
        check_positive("the charge", self.charge_c)
        check_zeta(self.zeta)

    @property
    def gain(self) -> float:
        """The mean gain M = 1/(1 − e^−ζ)."""
        return -1 / math.expm1(-self.zeta)

    @property
    def excess_noise(self) -> float:
        """F = E[g²]/M² = 2 − 1/M."""
        return 2 - 1 / self.gain

    @property
    def crossover_rate_hz(self) -> float:
        """λ0 = N0/(2q²E[g²]): the rate whose shot noise equals the thermal noise."""
        return thermal_density(self) / (self.gain**2 * self.excess_noise)


def photoelectron_rate(
    power_w: ArrayLike, *, wavelength_m: float, quantum_efficiency: float, dark_rate_hz: float = 0.0
) -> Floats:
    """λ(t) = ηP(t)/(ħω) + λ_d in 1/s, from the optical power on the diode."""
    check_positive("the wavelength", wavelength_m)
    check_positive("the dark rate", dark_rate_hz, or_zero=True)
    if not 0 < quantum_efficiency <= 1:
        raise InputError(
            f"the quantum efficiency is {quantum_efficiency:g}: give a share above 0 and up to 1"
        )
    photons = numbers("the optical power", power_w, signed=False) * wavelength_m
    return np.asarray(quantum_efficiency * photons / (constants.h * constants.c) + dark_rate_hz)


def check_zeta(zeta: float) -> None:
    if not zeta >= _SMALLEST_ZETA:
        raise InputError(
            f"zeta is {zeta:g}: give {_SMALLEST_ZETA:g} or more. It is about 1/M, "
            "and infinite for a fixed gain"
        )


def thermal_density(receiver: Receiver) -> float:
    """The two-sided density in electrons² a second."""
    return receiver.n0_a2_per_hz / 2 / receiver.charge_c**2


def largest_argument(zeta: float) -> float:
    """Just short of where the gain's moment generating function G has its pole or overflows."""
    return min(zeta * (1 - 1e-13), 300.0)


def generating_less_one(u: Floats, zeta: float) -> Floats:
    """G(u) − 1, with G(u) = E[e^(ug)]."""
    return np.asarray(-np.expm1(u) / np.expm1(u - zeta))


def log_generating_slope(u: Floats, zeta: float) -> Floats:
    """ln G′(u)."""
    return np.asarray(u + math.log(-math.expm1(-zeta)) - 2 * np.log(-np.expm1(u - zeta)))
