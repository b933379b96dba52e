"""The laser's reference channel, which gives each shot's time and energy."""

from dataclasses import dataclass, replace

from apdbench.analysis._calibration.fit.channel import ChannelFit, fit_channel
from apdbench.analysis._calibration.fit.checks import clipping, truncation
from apdbench.analysis._calibration.moments import LAG, ReferenceReader
from apdbench.analysis._calibration.survey import (
    NoPulseError,
    SurveyedCapture,
    Tick,
    find_layout,
    reference_of,
    traces,
)
from apdbench.analysis._core import Finding, Floats, InputError, Shots

_WEAKEST = 0.7  # Noise peaks of this size, relative to the pulse, would be timed in its place.


@dataclass(frozen=True, eq=False)
class Reference:
    """``reader`` is None where the pulses cannot be trusted."""

    channel: ChannelFit | None = None
    reader: ReferenceReader | None = None
    warnings: tuple[Finding, ...] = ()

    @property
    def used(self) -> ChannelFit | None:
        return None if self.reader is None else self.channel


def measure_reference(lit: SurveyedCapture, tick: Tick | None = None) -> Reference:
    capture = lit.reference()
    if capture is None:
        return Reference()
    try:
        layout = find_layout(capture)
        if layout.least_size > _WEAKEST:
            raise InputError("the pulse is too weak to be timed shot by shot: give it more light")
        channel = fit_channel(capture, replace(layout, aligned=True), tick=tick)
    except NoPulseError:
        raise InputError(
            "the reference channel shows no pulse: connect the laser's reference to it, "
            "choose another channel, or calibrate without a reference",
            code="bad-reference",
        ) from None
    except InputError as error:
        raise InputError(
            f"in the reference channel, {error}; or calibrate without a reference",
            code="bad-reference",
        ) from None
    if fault := truncation(channel):
        warning = f"the reference was not used, and delays from it will be biased, since {fault}"
        return Reference(channel, None, (Finding(warning, "reference-cut-off"),))
    if fault := clipping(channel):
        warning = f"the reference gives each shot's time but not its energy, since {fault}"
        reader = _reader(channel, lit.sample.dt_s, energy=False)
        return Reference(channel, reader, (Finding(warning, "reference-clipped"),))
    return Reference(channel, _reader(channel, lit.sample.dt_s, energy=True))


def _reader(reference: ChannelFit, dt_s: float, *, energy: bool) -> ReferenceReader:
    layout, capture = reference.layout, reference.capture
    usual = reference.moments.mean(LAG).value

    def read(batch: Shots) -> tuple[Floats, Floats]:
        shots = reference_of(batch)
        starts, sizes = layout.match(layout.positive(traces(shots)))
        return (starts + capture.offsets(shots) - usual) * shots.dt_s / dt_s, sizes * energy

    return read
