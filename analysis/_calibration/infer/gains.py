"""Λ, M, F and the gain law's parameter, or for each the step that would settle it."""

from dataclasses import dataclass

from scipy import constants

from apdbench.analysis._calibration.fit import ChannelFit, distortion
from apdbench.analysis._calibration.infer.inference import infer
from apdbench.analysis._calibration.infer.variance import LARGEST_ERROR, Variance, VarianceEvidence
from apdbench.analysis._calibration.moments import Measured
from apdbench.analysis._core import Estimate, Facts

_NAMES = {
    "photoelectrons": "Λ",
    "effective_photoelectrons": "Λ/F",
    "gain": "M",
    "excess_noise": "F",
    "ionization_ratio": "k",
    "zeta": "ζ",
}
_CHECK_FACTS = (
    "check the transimpedance, which a 50 Ω load can halve, and the other facts that were given"
)


@dataclass(frozen=True)
class GainStatistics:
    """``found`` holds what is known, by the symbols of ``infer``."""

    found: dict[str, VarianceEvidence]
    estimates: dict[str, Estimate]
    warnings: list[str]

    def value(self, symbol: str) -> float | None:
        return self.found[symbol].measured.value if symbol in self.found else None


def no_amperes(unit: str) -> str:
    """Why the samples cannot be turned into a current."""
    if unit == "V":
        return "the transimpedance is unknown: give it"
    return (
        f"the samples are in {unit}, which no transimpedance turns into a current: "
        "scale them to volts and give the transimpedance"
    )


def gain_statistics(
    channel: ChannelFit, facts: Facts, variance: Variance, counted: Measured | None
) -> GainStatistics:
    """``counted`` is Λ from the share of empty shots."""
    known, given = _known(channel, facts, variance)
    found, warnings = infer(known), []
    if counted is not None and "Λ" not in known:
        by_facts = found["Λ"].measured if "Λ" in found else None
        disagree = by_facts is not None and _differ(by_facts, counted)
        if by_facts is not None and disagree:
            warnings.append(
                f"the empty shots show {counted.value:.3g} photoelectrons, but the given facts "
                f"lead to {by_facts.value:.3g}: {_CHECK_FACTS}, and that the laser always fires"
            )
        if by_facts is None or (counted.stderr < by_facts.stderr and not disagree):
            found = infer(known | {"Λ": VarianceEvidence(counted, ("the share of empty shots",))})
    if "g" in known and "expected g" in found:
        measured, expected = known["g"].measured, found["expected g"].measured
        if _differ(measured, expected):
            warnings.append(
                f"the shot noise is {measured.value / expected.value:.2f} times what the given "
                f"facts predict, so results that rest on them are in doubt: {_CHECK_FACTS}"
            )
    impossible = None
    for symbol in ("M", "F"):
        if symbol in found and (m := found[symbol].measured).value + 4 * m.stderr < 0.99:
            impossible = (
                f"the given facts lead to {symbol} = {m.value:.2g}, under 1: {_CHECK_FACTS}"
            )
    if impossible:
        warnings.append(impossible)
        found = known | infer({name: known[name] for name in ("Q", "g") if name in known})

    estimates = {}
    for name, symbol in _NAMES.items():
        reason = _not_applicable(symbol, facts, found)
        if reason is None and symbol not in found:
            reason = impossible or _missing(symbol, channel, facts, variance, found)
        if reason is None and symbol != "k" and found[symbol].measured.relative > LARGEST_ERROR:
            reason = "its error would exceed 25 %: capture more shots, or give the gain"
        if reason is None:
            measured, basis = found[symbol]
            law = ("McIntyre's law",) if symbol == "k" and facts.law is None else ()
            estimates[name] = (
                Estimate(measured.value, given=True)
                if symbol in given
                else Estimate(measured.value, measured.stderr, basis=basis + law)
            )
        else:
            estimates[name] = Estimate(None, reason=reason)
    usable = {s: found[s] for name, s in _NAMES.items() if estimates[name].value is not None}
    usable |= {s: found[s] for s in ("g", "expected g") if s in found}
    return GainStatistics(usable, estimates, warnings)


def _known(
    channel: ChannelFit, facts: Facts, variance: Variance
) -> tuple[dict[str, VarianceEvidence], set[str]]:
    def exact(value: float, *basis: str) -> VarianceEvidence:
        return VarianceEvidence(Measured(value, 0.0), basis)

    known = {}
    if not distortion(channel) and channel.charge.exceeds(4):
        known["Q"] = VarianceEvidence(channel.charge, ("the mean pulse's area",))
    if isinstance(variance.area, VarianceEvidence):
        known["g"] = variance.area
    unit = channel.capture.sample.unit
    if (per_ampere := facts.per_ampere(unit)) is not None:
        basis = ("the given transimpedance",) if unit == "V" else ()
        known["e"] = exact(constants.e * per_ampere / channel.dt_s, *basis)
    if facts.law == "fixed":
        known["F"] = exact(1.0, "a fixed gain")
    if facts.law == "geometric":
        known["k"] = exact(0.0, "the geometric law")
    stated = {
        "M": (facts.gain, "the given gain"),
        "F": (facts.excess_noise, "the given excess noise"),
        "k": (facts.ionization_ratio, "McIntyre's law with the given k"),
    }
    given = {s: exact(value, basis) for s, (value, basis) in stated.items() if value is not None}
    if facts.pulse_energy_j is not None and facts.joules_per_photoelectron is not None:
        count = facts.pulse_energy_j / facts.joules_per_photoelectron
        known["Λ"] = exact(count, "the given pulse energy, wavelength and quantum efficiency")
    return known | given, set(given)


def _differ(first: Measured, second: Measured) -> bool:
    gap = abs(first.value - second.value)
    return gap > max(4 * first.widened(second.stderr).stderr, 0.08 * abs(second.value))


def _not_applicable(symbol: str, facts: Facts, found: dict[str, VarianceEvidence]) -> str | None:
    if symbol == "ζ" and facts.law != "geometric":
        return "only the geometric gain law has it"
    if symbol == "k" and facts.law not in (None, "mcintyre"):
        return "only McIntyre's gain law has it"
    if symbol == "k" and "k" in found:
        ratio, error = found["k"].measured
        if not -2 * error <= ratio <= 1 + 2 * error or error > 0.2:
            return "no McIntyre law has this gain and excess noise: choose the gamma or fixed law"
    return None


def _missing(
    symbol: str,
    channel: ChannelFit,
    facts: Facts,
    variance: Variance,
    found: dict[str, VarianceEvidence],
) -> str:
    if "Q" not in found:
        return distortion(channel) or "the pulse has no net area: use DC coupling, or more light"
    unit = channel.capture.sample.unit
    if isinstance(variance.area, str):
        by_facts = symbol == "Λ" and unit in ("V", "A")
        return variance.area + "; or give the gain and the transimpedance" * by_facts
    if "e" not in found and (symbol in ("M", "k", "ζ") or facts.ratio is not None):
        return no_amperes(unit)
    if "e" not in found:
        with_volts = ", or the transimpedance with k or the gain" * (unit == "V")
        return f"the shots tell only Λ/F: give the excess noise factor{with_volts}"
    return (
        "the shots tell only M·F and Λ/F: give the ionisation ratio, the gain, the excess noise "
        "factor, or the pulse energy with the wavelength and quantum efficiency"
    )
