"""Checks of the data and of the model against them, in words for the user."""

from collections.abc import Iterator

import numpy as np

from apdbench.analysis._calibration.fit.channel import (
    LARGEST_MISMATCH,
    POOR_FIT,
    UNDERSAMPLED,
    ChannelFit,
)
from apdbench.analysis._calibration.moments import ARRIVAL, CHARGE, LAG, LEVEL, PulseMoments
from apdbench.analysis._calibration.survey import undo_droop
from apdbench.analysis._core import format_quantity

FEWEST_FOR_STATISTICS = 100
_FEW = 500
_RINGING = 0.1
# The pulse's width over the AC coupling's time constant. Beyond it, a tail biases the gain.
_WIDEST_UNDER_DROOP = 0.35
_TOLERATED_SHARE = 0.005


def clipping(channel: ChannelFit) -> str | None:
    clipped, count = channel.moments.clipped, channel.capture.count
    if clipped <= _TOLERATED_SHARE * count:
        return None
    return (
        f"{clipped} of {count} shots are clipped at the ADC's limit: "
        "widen the vertical range, or attenuate the light"
    )


def truncation(channel: ChannelFit) -> str | None:
    lost, count, template = channel.moments.lost, channel.capture.count, channel.layout.template
    if lost > _TOLERATED_SHARE * count:
        return (
            f"{lost} of {count} shots hold no whole pulse: centre the pulse in a longer record, "
            "use more light, and check that the laser fires at every trigger"
        )
    end = max(abs(template[0]), abs(template[-1]) * (not channel.layout.droop))
    if end > 0.03 * template.max() + 5 * channel.noise.rms.value / count**0.5:
        return "the record cuts the pulse off: centre the pulse in a longer record"
    return None


def distortion(channel: ChannelFit) -> str | None:
    """Why the pulse's area is not proportional to the light, if it is not."""
    if fault := clipping(channel) or truncation(channel):
        return fault
    light = undo_droop(channel.layout.template, channel.layout.droop)
    if channel.layout.droop * light.sum() > _WIDEST_UNDER_DROOP * light.max():
        return (
            "the AC coupling's time constant is so near the pulse's width that undershoot and "
            "tail cannot be told apart: use DC coupling, or a lower corner frequency"
        )
    below = np.minimum(light + 2 * channel.noise.rms.value / len(channel.capture.sample) ** 0.5, 0)
    if -below.sum() > _RINGING * light.clip(0).sum() and channel.mismatch > LARGEST_MISMATCH:
        return (
            "the pulse swings far below the baseline, which light does not explain: give a dark "
            "capture if that is pickup, or use DC coupling"
        )
    compression = channel.fit.compression
    if compression.exceeds(4) and compression.value > 0.05 and not _unfit(channel):
        return (
            "the amplifier or the diode saturates, as the shot noise is too small at the pulse's "
            "peak: attenuate the light"
        )
    return None


def statistics_fault(channel: ChannelFit) -> str | None:
    """Why nothing can be read from how the shots vary, if so."""
    return distortion(channel) or too_few(channel) or _unfit(channel)


def too_few(channel: ChannelFit, fewest: int = FEWEST_FOR_STATISTICS) -> str | None:
    if channel.moments.shots >= fewest:
        return None
    return (
        f"{channel.moments.shots} lit shots are too few for good gain statistics: "
        "capture 1,000 or more"
    )


def _unfit(channel: ChannelFit) -> str | None:
    if channel.wanders:
        return (
            "the pulse's time varies, but the shots are too weak to be aligned, so its shape is "
            "blurred: give a reference channel, or calibrate with more light"
        )
    if channel.fit.misfit < POOR_FIT:
        return None
    return (
        "the model fits poorly, as the shots vary in a way that shot noise and laser jitter do "
        "not explain: look for a changing pulse shape or target, saturation, or pickup"
    )


def warnings(channel: ChannelFit) -> Iterator[str]:
    capture, moments, noise, dt_s = channel.capture, channel.moments, channel.noise, channel.dt_s
    unit = capture.sample.unit
    fault = distortion(channel)
    yield from filter(None, [fault, _unfit(channel)])
    if moments.clipped and moments.clipped <= _TOLERATED_SHARE * capture.count:
        yield (
            f"{moments.clipped} of {capture.count} shots are clipped and were left out: "
            "widen the vertical range a little"
        )
    if capture.unusable:
        yield f"{capture.unusable} lit shots hold samples that are not numbers and were left out"
    if few := too_few(channel, _FEW):
        yield few
    if noise.rms.value < noise.step:
        yield (
            f"the noise, {format_quantity(noise.rms.value, unit, 2)} rms, is below one ADC step of "
            f"{format_quantity(noise.step, unit, 2)}: use a finer vertical range or more bits"
        )
    if channel.dark is not None and noise is not channel.dark:
        yield (
            f"the noise is {format_quantity(noise.rms.value, unit, 3)} rms beside the pulse but "
            f"{format_quantity(channel.dark.rms.value, unit, 3)} in the dark capture: thresholds "
            "follow the first and N0 the second. Look for background light, or a changed range"
        )
    if channel.layout.droop:
        yield (
            "the pulse undershoots as with AC coupling, with a time constant of "
            f"{format_quantity(dt_s / channel.layout.droop, 's', 2)}: this was allowed for"
        )
    if channel.aliasing > UNDERSAMPLED:
        yield (
            "the pulse has detail beyond what this sample rate can follow, so its shape and its "
            "timing are approximate: sample faster"
        )
    yield from _drifts(channel)


def _drifts(channel: ChannelFit) -> Iterator[str]:
    moments, unit = channel.moments, channel.capture.sample.unit
    advice = "between parts of the capture: let the bench warm up, or take a shorter capture"
    energy = _drift(moments, CHARGE) / max(channel.charge.value, 1e-300)
    if energy > 0.005:
        yield f"the pulse's area drifts by {energy:.1%} rms, which counts as jitter, {advice}"
    time = _drift(moments, LAG if channel.layout.aligned else ARRIVAL)
    if time > 0.002 * channel.duration:
        shown = format_quantity(time * channel.dt_s, "s", 2)
        yield f"the pulse's time drifts by {shown} rms, which counts as jitter, {advice}"
    level = _drift(moments, LEVEL)
    if level > 0.3 * channel.noise.rms.value:
        yield f"the baseline drifts by {format_quantity(level, unit, 2)} rms {advice}"


def _drift(moments: PulseMoments, scalar: int) -> float:
    """How much the blocks' means vary beyond chance, as an rms; 0 unless that is significant."""
    if moments.shots < FEWEST_FOR_STATISTICS:
        return 0.0
    deviations = moments.scalars[:, scalar] - moments.mean(scalar).value
    between = np.average(deviations**2, weights=moments.counts)
    within = max(moments.covariance(scalar, scalar).value - between, 0.0)
    chance = within * len(deviations) / moments.shots
    return float(between - chance) ** 0.5 if between > 2.6 * chance else 0.0
