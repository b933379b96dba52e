"""The paper's comparison: three correlators at an equal false-alarm exponent."""

from collections.abc import Sequence
from dataclasses import dataclass

from apdbench.analysis._core import Floats
from apdbench.analysis.theory._correlators import (
    matched_correlator,
    optical_matched_correlator,
    optimal_correlator,
)
from apdbench.analysis.theory._exponents import miss_exponent, threshold_for_exponent
from apdbench.analysis.theory._inputs import check_positive
from apdbench.analysis.theory._receiver import Receiver


@dataclass(frozen=True, eq=False)
class Contender:
    weights: Floats
    threshold: float
    miss_exponent: float


def compare(
    levels: Sequence[float], receiver: Receiver, fa_exponent: float, power: float
) -> dict[str, Contender]:
    waveforms = {
        "optimal": optimal_correlator(levels, receiver, fa_exponent=fa_exponent, power=power),
        "optical_matched": optical_matched_correlator(levels, receiver, power=power),
        "matched": matched_correlator(levels, power=power),
    }
    contenders = {}
    for name, weights in waveforms.items():
        threshold = threshold_for_exponent(weights, receiver, fa_exponent=fa_exponent)
        exponent = miss_exponent(weights, levels, receiver, threshold=threshold)
        contenders[name] = Contender(weights, threshold, exponent)
    return contenders


def thermal_exponent(theta: float, receiver: Receiver, power: float) -> float:
    """The false-alarm exponent of every waveform of this power, with no dark current."""
    check_positive("theta", theta, or_zero=True)
    check_positive("the correlator's power", power)
    return theta**2 / (receiver.n0_a2_per_hz * power)
