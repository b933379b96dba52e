"""N0, and the dark avalanches that only their skew tells from it."""

from dataclasses import dataclass

from apdbench.analysis._calibration.fit import ChannelFit, Plateau
from apdbench.analysis._calibration.infer.gains import GainStatistics, no_amperes
from apdbench.analysis._calibration.moments import Measured, Noise
from apdbench.analysis._core import Estimate, Facts, GainLawName, gain_table

_PLATEAU = "the spectrum's plateau less the scope's floor"


@dataclass(frozen=True)
class NoiseDensity:
    """Powers are as in ``Noise``.

    Attributes:
        plateau: All the receiver's noise.
        dark_power: That of the avalanches beside the pulse, where their skew shows them.
        amperes_squared: Turns a power into A²/Hz, one-sided.
    """

    plateau: Plateau | str
    dark_power: float
    amperes_squared: float | None
    n0: Estimate
    dark_rate: Estimate


def noise_density(channel: ChannelFit, facts: Facts, gains: GainStatistics) -> NoiseDensity:
    unit = channel.capture.sample.unit
    plateau = channel.spectrum.plateau(
        channel.response if channel.response_is_measured else None, channel.layout.droop
    )
    source = channel.origin(channel.spectrum.noise)
    dark, dark_rate = _dark_avalanches(channel, channel.spectrum.noise, facts, gains)
    beside_pulse, _ = _dark_avalanches(channel, channel.noise, facts, gains)
    per_ampere = facts.per_ampere(unit)
    scale = None if per_ampere is None else 2 * channel.dt_s / per_ampere**2
    if scale is None:
        n0 = Estimate(None, reason=no_amperes(unit))
    elif isinstance(plateau, str):
        n0 = Estimate(None, reason=plateau)
    else:
        basis = (_PLATEAU, source, *["the given transimpedance"] * (unit == "V"))
        basis += ("less the dark avalanches" if dark else "includes any dark current's shot noise",)
        level = plateau.level
        if dark is not None:
            level = Measured(level.value - dark.value, level.stderr).widened(dark.stderr)
        n0 = Estimate(*level.scaled(scale), basis=basis)
        if not level.exceeds(3):
            n0 = Estimate(
                None,
                reason="dark avalanches bury the amplifier's noise: capture the dark at low bias",
                at_most=scale * (max(level.value, 0.0) + 2 * level.stderr),
            )
    return NoiseDensity(plateau, beside_pulse.value if beside_pulse else 0.0, scale, n0, dark_rate)


def _dark_avalanches(
    channel: ChannelFit, noise: Noise, facts: Facts, gains: GainStatistics
) -> tuple[Measured | None, Estimate]:
    """Their power and their rate, by Campbell's theorem for the third cumulant."""
    third, found = noise.third_moment, gains.found
    unseen = (
        "no dark avalanches stand out of the noise, which hides any that there are: "
        "capture more dark shots, or compare N0 with one at low bias"
    )
    area = found.get("g") or found.get("expected g")
    if noise.unresolved:
        return None, Estimate(None, reason="the noise is under one ADC step: use a finer range")
    if area is None:
        unknown = "the noise is skewed, but one avalanche's size is unknown: settle Λ/F first"
        return None, Estimate(None, reason=unknown if third.exceeds(5) else unseen)
    g, excess = area.measured, gains.value("F")
    shape = _skew_factor(facts, gains)
    per_power = g.value * shape.value * channel.response.power_integral(3)
    relative = g.relative, shape.relative, 2 * channel.response.bandwidth_error, 0.01
    power = third.scaled(1 / per_power)
    power = power.widened(*(abs(power.value) * error for error in relative))
    seen = third.exceeds(5) and len(noise.counts) >= 20
    if excess is None:
        unknown = "dark avalanches skew the noise, but their rate needs F: settle that first"
        return power if seen else None, Estimate(None, reason=unknown if seen else unseen)
    rate = power.scaled(excess / g.value**2 / channel.dt_s)
    if not seen:
        limit = max(rate.value, 0.0) + 2 * rate.stderr
        return None, Estimate(None, reason=unseen, at_most=limit)
    rate = rate.widened(rate.value * 8**0.5 * g.relative)
    basis = (
        f"the skew of {channel.origin(noise)}",
        "includes any background light there",
        *found["F"].basis,
    )
    return power, Estimate(*rate, basis=basis)


def _skew_factor(facts: Facts, gains: GainStatistics) -> Measured:
    """E[g³]·M / E[g²]²."""
    gain, excess = gains.value("M"), gains.value("F")
    if excess is None:
        return Measured(1.9, 0.6)

    def factor(law: GainLawName) -> float:
        sizes, chances = gain_table(law, max(gain or 1e3, 1.0), max(excess, 1.0))
        return float(chances @ sizes**3 / (chances @ sizes**2) ** 2)

    if facts.law is not None:
        return Measured(factor(facts.law), 0.0)
    return Measured(factor("mcintyre"), 0.5 * abs(factor("mcintyre") - factor("gamma")))
