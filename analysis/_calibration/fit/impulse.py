"""The response from a capture of a pulse that is far shorter than it."""

import numpy as np

from apdbench.analysis._calibration.fit.channel import fit_channel
from apdbench.analysis._calibration.fit.checks import distortion
from apdbench.analysis._calibration.fit.response import Response
from apdbench.analysis._calibration.survey import NoPulseError, find_layout, survey
from apdbench.analysis._core import InputError, ShotSource


def measured_response(source: ShotSource, dt_s: float) -> Response:
    """For samples ``dt_s`` apart; the capture itself may be sampled at another rate."""
    capture = survey(source, "impulse response")
    try:
        channel = fit_channel(capture, find_layout(capture))
    except NoPulseError as error:
        raise _unusable(str(error)) from None
    if fault := distortion(channel):
        raise _unusable(fault)
    pulse = channel.pulse
    trace = pulse.trace(pulse.smooth * pulse.sharpening(channel.blur), 2)
    if trace.sum() < 0.2 * np.abs(trace).sum():
        raise _unusable("the pulse has almost no net area: measure it DC-coupled")
    # Centred and padded, its spectrum is smooth enough to interpolate.
    padded = np.roll(np.pad(trace, (0, 7 * len(trace))), -int(trace.argmax()))
    frequencies = np.fft.rfftfreq(len(padded), channel.dt_s / 2) * dt_s
    return Response.measured(frequencies, np.fft.rfft(padded))


def _unusable(why: str) -> InputError:
    return InputError(f"in the impulse response, {why}", setting="impulse_response")
