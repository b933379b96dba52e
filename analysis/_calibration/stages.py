"""The steps of a calibration, in order."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from importlib import metadata

from apdbench.analysis._calibration.fit import (
    ChannelFit,
    DarkCapture,
    Reference,
    Response,
    channel_warnings,
    fit_channel,
    locate_with,
    measure_reference,
    measured_response,
    read_dark,
    statistics_fault,
)
from apdbench.analysis._calibration.infer import (
    count_by_empty_shots,
    gain_statistics,
    noise_density,
    share_variance,
)
from apdbench.analysis._calibration.output import (
    USUAL_EXCESS,
    bandwidth_estimate,
    charge_curve,
    energy_jitter_estimate,
    kept_shots,
    optical_figures,
    pulse_curve,
    pulse_height_estimate,
    rate_curve,
    receiver_model,
    spectrum_curve,
    time_jitter_estimate,
)
from apdbench.analysis._calibration.survey import FEWEST_POINTS, Tick, find_layout, survey
from apdbench.analysis._core import (
    Calibration,
    Facts,
    Finding,
    GainLawName,
    InputError,
    Shots,
    ShotSource,
    require_same_setup,
    settings_of,
)

_RMS_BASIS = "includes the scope's noise, but not what is locked to the trigger"


def calibrate(
    lit: ShotSource,
    dark: ShotSource | None = None,
    *,
    transimpedance_ohm: float | None = None,
    bandwidth_hz: float | None = None,
    gain_model: GainLawName | None = None,
    ionization_ratio: float | None = None,
    gain: float | None = None,
    excess_noise: float | None = None,
    energy_jitter: float | None = None,
    pulse_energy_j: float | None = None,
    wavelength_m: float | None = None,
    quantum_efficiency: float | None = None,
    impulse_response: ShotSource | None = None,
    other_levels: Sequence[ShotSource] = (),
    pfa: float = Facts.pfa,
    detection_probability: float = Facts.detection_probability,
    progress: Callable[[float], None] | None = None,
) -> Calibration:
    """Estimate λ(t), the noise and the gain statistics of a receiver from its shots.

    Every fact is optional. What the data and the facts cannot tell is None, with the reason.

    Args:
        lit: Shots with the laser's pulse. Their reference channel is used if they have one.
        dark: Shots with the beam blocked. Without them, the samples away from the pulse serve.
        transimpedance_ohm: Volts at the scope for each ampere of the diode's current.
        bandwidth_hz: The -3 dB frequency of the amplifier and the scope together.
        gain_model: The law of the avalanche gain; "mcintyre" if k is given.
        ionization_ratio, gain, excess_noise: McIntyre's k, the mean gain M, and F.
        energy_jitter: The laser's rms variation in energy, as a fraction.
        pulse_energy_j: The mean optical energy that reaches the detector.
        impulse_response: Shots of the same receiver with a pulse far shorter than its response.
        other_levels: Lit captures that differ from ``lit`` only by attenuation.
        pfa, detection_probability: At which the sensitivity is quoted, over the whole record.
        progress: Called with the share done, from 0 to 1. An exception from it cancels.

    Raises:
        InputError: There is no pulse, the captures do not match, or a fact is out of range.
    """
    arguments = locals()
    facts = Facts(**{name: arguments[name] for name in settings_of(Facts)})
    if isinstance(other_levels, Shots):
        raise InputError(
            "other_levels is one capture: give a list of them, like [weaker]",
            setting="other_levels",
        )

    def stage(start: float, stop: float) -> Tick | None:
        return progress and (lambda done: progress(start + done * (stop - start)))

    capture = survey(lit, "lit", stage(0.0, 0.0))
    if capture.sample.points < FEWEST_POINTS:
        raise InputError(
            f"the lit records have {capture.sample.points} points: give one row for each shot, "
            "with the whole pulse and some baseline in it",
            setting="lit",
        )
    stated: Response | float | None = (
        facts.bandwidth_hz and facts.bandwidth_hz * capture.sample.dt_s
    )
    if impulse_response is not None:
        if stated is not None:
            text = "the impulse response settles the bandwidth: give only one of the two"
            raise InputError(text, setting="bandwidth_hz")
        stated = measured_response(impulse_response, capture.sample.dt_s)
    reference = measure_reference(capture, stage(0.05, 0.2))
    reader = reference.reader
    layout, unlit = locate_with(capture, read_dark(dark, capture, stage(0.2, 0.5)), reader)
    channel = fit_channel(capture, layout, unlit.noise, reader, stated, stage(0.5, 0.9))
    others = [_other_level(level, channel, unlit, stage(0.9, 0.9)) for level in other_levels]
    calibration = _conclude(channel, facts, unlit, reference, others)
    if progress is not None:
        progress(1.0)
    return calibration


def _other_level(
    source: ShotSource, main: ChannelFit, dark: DarkCapture, tick: Tick | None
) -> ChannelFit:
    capture = survey(source, "other level's", tick)
    require_same_setup(
        capture.sample, "another light level", main.capture.sample, "the lit capture"
    )
    # A capture at another vertical range has other noise than the dark one.
    alike = capture.step == main.capture.step and capture.sample.points == len(dark.pickup)
    pickup, noise = (dark.pickup, dark.noise) if alike else (0.0, None)
    layout = find_layout(capture, pickup, dark_records=None if noise is None else noise.records)
    return fit_channel(capture, layout, noise, stated=main.expected, tick=tick)


def _conclude(
    channel: ChannelFit,
    facts: Facts,
    dark: DarkCapture,
    reference: Reference,
    others: list[ChannelFit],
) -> Calibration:
    counted = None if statistics_fault(channel) else count_by_empty_shots(channel, facts)
    variance = share_variance(channel, facts, others, has_empty_shots=counted is not None)
    gains = gain_statistics(channel, facts, variance, counted)
    density = noise_density(channel, facts, gains)
    gain, excess = gains.value("gain"), gains.value("excess_noise")
    law = facts.law or ("mcintyre" if gains.value("ionization_ratio") else "gamma")
    model = receiver_model(
        channel,
        area=gains.shot_area.value if gains.shot_area else None,
        law="gamma" if excess is None or (gain is None and law != "fixed") else law,
        gain=max(gain or 1.0, 1.0),
        excess_noise=max(excess or USUAL_EXCESS, 1.0),
        dark_power=density.dark_power,
        reference=reference.used,
    )
    bandwidth, bandwidth_warnings = bandwidth_estimate(channel, facts)
    sample = channel.capture.sample
    unused = []
    if facts.transimpedance_ohm is not None and sample.unit != "V":
        text = f"the samples are in {sample.unit}, so the transimpedance was not used"
        unused.append(Finding(text, "fact-unused", "transimpedance_ohm"))
    source = channel.origin(channel.noise)
    return Calibration(
        **gains.estimates,
        **optical_figures(channel, facts, gains, density.plateau, model),
        n0_a2_per_hz=density.n0,
        dark_rate_hz=density.dark_rate,
        energy_jitter=energy_jitter_estimate(channel, facts, variance, gains),
        time_jitter_s=time_jitter_estimate(channel, reference.used),
        bandwidth_hz=bandwidth,
        pulse_height=pulse_height_estimate(channel, model),
        noise_rms=channel.noise.rms.based_on(source, _RMS_BASIS).estimate(),
        warnings=(
            *dark.warnings,
            *reference.warnings,
            *channel_warnings(channel),
            *gains.warnings,
            *bandwidth_warnings,
            *unused,
        ),
        model=model,
        reference_model=None if reference.channel is None else receiver_model(reference.channel),
        rate=rate_curve(channel, model, gains.estimates["photoelectrons"]),
        mean_pulse=pulse_curve(channel, model),
        spectrum=spectrum_curve(channel, density),
        charges=charge_curve(channel, model),
        lines_hz=tuple(line / channel.dt_s for line in channel.spectrum.lines),
        provenance={
            "software": f"apdbench {metadata.version('apdbench')}",
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "lit_shots": channel.capture.count,
            "dark_shots": dark.shots,
            "channel": sample.channel,
            "settings": dict(sample.settings),
            "facts": facts.stated(),
            "uncertainties": facts.uncertainties,
            "simulated": sample.simulated,
        },
        shots=kept_shots(channel, reference.channel),
    )
