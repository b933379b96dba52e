"""The jitters, and the figures that a datasheet quotes."""

import math

from apdbench.analysis._calibration.fit import ChannelFit, clipping, distortion, statistics_fault
from apdbench.analysis._calibration.infer import (
    FIT_BASIS,
    GainStatistics,
    NoiseDensity,
    Variance,
    VarianceEvidence,
    no_amperes,
)
from apdbench.analysis._calibration.moments import Measured
from apdbench.analysis._core import Estimate, Facts, InputError, ReceiverModel
from apdbench.analysis._correlators import design_detector

_NO_LIGHT_LEVEL = (
    "the optical level is unknown: give the pulse energy, or the wavelength and the quantum "
    "efficiency with the facts that settle Λ"
)


def _root(variance: Measured, basis: tuple[str, ...]) -> Estimate:
    if variance.exceeds(3):
        value = variance.value**0.5
        return Estimate(value, variance.stderr / (2 * value), basis=basis)
    limit = (max(variance.value, 0.0) + 2 * variance.stderr) ** 0.5
    reason = "too small to tell from noise: capture more shots, with more light"
    return Estimate(None, reason=reason, at_most=limit, basis=basis)


def energy_jitter(
    channel: ChannelFit, facts: Facts, variance: Variance, gains: GainStatistics
) -> Estimate:
    if facts.energy_jitter is not None:
        return Estimate(facts.energy_jitter, given=True)
    if isinstance(variance.energy, VarianceEvidence):
        return _root(*variance.energy)
    effective = gains.found.get("Λ/F")
    if effective is None or statistics_fault(channel) or "g" in gains.found:
        return Estimate(None, reason=variance.energy)
    total, shot = channel.charge_variance, 1 / effective.measured.value
    rest = Measured(total.value - shot, total.stderr).widened(shot * effective.measured.relative)
    return _root(rest, ("the variance of the pulse's area", *effective.basis))


def time_jitter(channel: ChannelFit, reference: ChannelFit | None) -> Estimate:
    variance, aligned = channel.time_variance(reference), channel.layout.aligned
    fault = statistics_fault(channel)
    # A spread far beyond the noise needs no model.
    plain = (
        aligned and variance.value > 20 * channel.fit.timing_variance and not distortion(channel)
    )
    if fault and not plain:
        return Estimate(None, reason=fault)
    if not plain:
        variance = variance.widened(channel.aliasing * variance.value)
    if channel.short:
        # Shot noise moves the pulse by the light's width over √(Λ/F), and neither is known.
        widest = 0.5 * channel.duration**2 / (4 * math.pi)
        variance = variance.widened(0.5 * widest * max(channel.charge_variance.value, 0.0))
    basis: tuple[str, ...] = ("each shot's own delay",) if aligned else FIT_BASIS
    basis += ("the reference channel",) * (reference is not None and not aligned)
    if channel.capture.sample.start_offsets_s is None:
        basis += ("includes the trigger's sub-sample phase, if the scope leaves one",)
    return _root(variance.scaled(channel.dt_s**2), ("against the trigger", *basis))


def bandwidth(channel: ChannelFit, facts: Facts) -> tuple[Estimate, list[str]]:
    """With a warning if the data contradict the stated one."""
    response, stated = channel.response, facts.bandwidth_hz
    found = Measured(1.0, response.bandwidth_error).scaled(response.bandwidth / channel.dt_s)
    if channel.response.table is not None:
        return Estimate(found.value, basis=("the measured impulse response",)), []
    fault = statistics_fault(channel)
    measured = channel.response_is_measured and not fault
    estimate = Estimate(*found, basis=("the shot noise's spectrum", "includes the scope's"))
    if stated is not None:
        if not measured or abs(found.value - stated) < max(0.1 * stated, 4 * found.stderr):
            return Estimate(stated, given=True), []
        return estimate, [
            f"the shot noise shows {found.value / stated:.2f} times the stated bandwidth, and was "
            "followed: check the stated value, and the scope's bandwidth limit"
        ]
    if measured:
        return estimate, []
    return Estimate(
        None,
        reason=fault
        or "the shot noise does not show the response: give the bandwidth or an impulse response, "
        "or use a longer and brighter pulse and a higher sample rate",
    ), []


def pulse_height(channel: ChannelFit, model: ReceiverModel) -> Estimate:
    windows = channel.moments.windows
    peak = windows[:, windows.mean(axis=0).argmax()]
    error = float(peak.std(ddof=1)) / channel.moments.shots**0.5
    height = float(model.pulse.max())
    if fault := clipping(channel):
        return Estimate(None, reason=fault)
    sharp = channel.pulse.trace(channel.pulse.smooth * channel.pulse.sharpening(channel.blur), 8)
    error = math.hypot(error, 0.3 * (sharp.max() - channel.height))
    return Estimate(height, error, basis=("the mean pulse, with its timing jitter taken out",))


def optical_figures(
    channel: ChannelFit,
    facts: Facts,
    gains: GainStatistics,
    density: NoiseDensity,
    model: ReceiverModel,
) -> dict[str, Estimate]:
    count = gains.found.get("Λ", gains.estimates["photoelectrons"].reason or "")
    energy: VarianceEvidence | str = distortion(channel) or _NO_LIGHT_LEVEL
    if facts.pulse_energy_j is not None and not distortion(channel):
        energy = VarianceEvidence(Measured(facts.pulse_energy_j, 0.0), ("the given pulse energy",))
    elif facts.joules_per_photoelectron is not None and isinstance(count, VarianceEvidence):
        basis = (*count.basis, "the given wavelength and quantum efficiency")
        energy = VarianceEvidence(count.measured.scaled(facts.joules_per_photoelectron), basis)

    per_ampere = facts.per_ampere(model.unit)
    charge: VarianceEvidence | str = no_amperes(model.unit)
    if per_ampere is not None:
        basis = ("the given transimpedance",) * (model.unit == "V")
        charge = VarianceEvidence(channel.charge.scaled(channel.dt_s / per_ampere), basis)
    # The output's scale cancels in the NEP, so it needs no transimpedance.
    noise: VarianceEvidence | str = (
        density.plateau
        if isinstance(density.plateau, str)
        else VarianceEvidence(
            density.plateau.level.scaled(2 * channel.dt_s),
            ("the spectrum's plateau, dark current included",),
        )
    )
    area = VarianceEvidence(channel.charge.scaled(channel.dt_s), ())
    level: VarianceEvidence | str = ""
    if isinstance(count, VarianceEvidence) or isinstance(energy, VarianceEvidence):
        level = _least_level(channel, facts, model)
    return {
        "responsivity_a_per_w": _product((energy, -1), (charge, 1)),
        "nep_w_per_sqrt_hz": _product((energy, 1), (noise, 0.5), (area, -1)),
        "sensitivity_photoelectrons": _product((count, 1), (level, 1)),
        "sensitivity_j": _product((energy, 1), (level, 1)),
    }


def _least_level(channel: ChannelFit, facts: Facts, model: ReceiverModel) -> VarianceEvidence | str:
    """The share of the calibration's light that is just detected."""
    if fault := statistics_fault(channel):
        return fault
    try:
        level = design_detector(model, pfa=facts.pfa).sensitivity(facts.detection_probability)
    except InputError as error:
        return str(error)
    if not 0 < level < math.inf:
        return "no light level reaches this detection probability: ask for a lower one"
    basis = (
        f"{100 * facts.detection_probability:g} % detection at {facts.pfa:g} false alarms "
        f"in a record of {model.points} points",
    )
    errors = channel.charge.relative, channel.noise.rms.relative, 0.02
    return VarianceEvidence(Measured(level, level * math.hypot(*errors)), basis)


def _product(*factors: tuple[VarianceEvidence | str, float]) -> Estimate:
    """Of findings raised to powers; unknown for the first reason among them."""
    value, relative, basis = 1.0, 0.0, dict[str, None]()
    for factor, power in factors:
        if isinstance(factor, str):
            return Estimate(None, reason=factor)
        if factor.measured.value <= 0:
            return Estimate(None, reason="the pulse has no net area: use DC coupling")
        value *= factor.measured.value**power
        relative = math.hypot(relative, power * factor.measured.relative)
        basis |= dict.fromkeys(factor.basis)
    return Estimate(value, value * relative, basis=tuple(basis))
