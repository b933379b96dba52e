"""The response from a capture of a pulse that is far shorter than it."""

import numpy as np

from apdbench.analysis._calibration.fit.channel import locate, measure
from apdbench.analysis._calibration.fit.checks import distortion
from apdbench.analysis._calibration.fit.response import Response
from apdbench.analysis._calibration.survey import NoPulseError, survey
from apdbench.analysis._core import InputError, ShotSource


def measured_response(source: ShotSource, dt_s: float) -> Response:
    """For samples ``dt_s`` apart; the capture itself may be sampled at another rate."""
    capture = survey(source, "impulse response")
    try:
        layout = locate(capture, None, np.zeros(capture.sample.points), None)
    except NoPulseError as error:
        raise InputError(f"in the impulse response, {error}") from None
    channel = measure(capture, layout)
    if fault := distortion(channel):
        raise InputError(f"in the impulse response, {fault}")
    pulse = channel.pulse
    trace = pulse.trace(pulse.smooth * pulse.sharpening(channel.blur), 2)
    if trace.sum() < 0.2 * np.abs(trace).sum():
        raise InputError("the impulse response has almost no net area: measure it DC-coupled")
    # Centred and padded, its spectrum is smooth enough to interpolate.
    padded = np.roll(np.pad(trace, (0, 7 * len(trace))), -int(trace.argmax()))
    frequencies = np.fft.rfftfreq(len(padded), channel.dt_s / 2) * dt_s
    return Response.measured(frequencies, np.fft.rfft(padded))
