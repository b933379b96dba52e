"""From the pulse's area, its shot noise and the user's facts to Λ, M and F.

Rules are applied until nothing new follows. Each value is a vector: the result itself, then the
result with each measured input moved a little, which carries the errors through.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from apdbench.analysis._calibration.infer.variance import VarianceEvidence
from apdbench.analysis._calibration.moments import Measured
from apdbench.analysis._core import Floats

_NUDGE = 1e-3


def mcintyre_excess(gain: Any, ratio: Any) -> Any:
    return ratio * gain + (1 - ratio) * (2 - 1 / gain)


def _gain_from_product(product: Floats, ratio: Floats) -> Floats:
    """Solves M·F = product, in a form that holds at k = 0."""
    rest = 1 - ratio
    return np.asarray((product + rest) / (rest + np.sqrt(rest**2 + ratio * (product + rest))))


def _gain_from_excess(excess: Floats, ratio: Floats) -> Floats:
    rest = 1 - ratio
    slope = excess - 2 * rest
    return np.asarray(2 * rest / (np.sqrt(slope**2 + 4 * ratio * rest) - slope))


# Q is the pulse's area, g that of one photoelectron times F, and e that of one electron with no
# gain. Earlier rules win, so those that need no shot noise come first.
_RULES: list[tuple[str, str, Callable[..., Floats]]] = [
    ("F", "M k", mcintyre_excess),
    ("Λ", "Q e M", lambda q, e, m: q / (e * m)),
    ("M", "Q e Λ", lambda q, e, count: q / (e * count)),
    ("Λ/F", "Λ F", lambda count, f: count / f),
    ("M", "g e F", lambda g, e, f: g / (e * f)),
    ("M", "g e k", lambda g, e, k: _gain_from_product(g / e, k)),
    ("Λ/F", "Q g", lambda q, g: q / g),
    ("F", "Λ Λ/F", lambda count, effective: count / effective),
    ("Λ", "F Λ/F", lambda f, effective: f * effective),
    ("M", "F k", _gain_from_excess),
    ("k", "M F", lambda m, f: (f - 2 + 1 / m) / (m - 2 + 1 / m)),
    ("ζ", "M", lambda m: -np.log1p(-1 / m)),
    ("expected g", "Q Λ F", lambda q, count, f: q * f / count),
]


def infer(known: Mapping[str, VarianceEvidence]) -> dict[str, VarianceEvidence]:
    """``known`` and all that follows from it. A result with no finite value is left out."""
    values = {
        name: finding.measured.value + _NUDGE * finding.measured.stderr * nudge
        for (name, finding), nudge in zip(known.items(), np.eye(len(known) + 1)[1:], strict=True)
    }
    found = dict(known)
    tried = set()
    while ready := [
        (name, needs, rule)
        for name, needs, rule in _RULES
        if name not in found and (name, needs) not in tried and set(needs.split()) <= set(found)
    ]:
        name, needs, rule = ready[0]
        tried.add((name, needs))
        with np.errstate(all="ignore"):
            result = rule(*(values[need] for need in needs.split()))
        if np.isfinite(result).all():
            values[name] = result
            error = float(np.linalg.norm(result - result[0])) / _NUDGE
            basis = dict.fromkeys(part for need in needs.split() for part in found[need].basis)
            found[name] = VarianceEvidence(Measured(float(result[0]), error), tuple(basis))
    return found
