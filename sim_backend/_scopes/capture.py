"""A scope's front end: trigger, inputs and converter, and the record that they leave."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apdbench.sim_backend._draw import quantise
from apdbench.sim_backend._physics import Floats, PhysicalSetup, Recording, TrueMeanPulse, Volley
from apdbench.sim_backend._world import Stream, World

APD, REFERENCE, EXTERNAL, LINE = 1, 2, 0, -1
_SYNC_SPAN_V = (-0.1, 2.5)
_SYNC_WIDTH_S = 100e-9
# A minute short of midnight on New Year's Eve, so that time stamps soon roll over.
_SWITCHED_ON = datetime(2025, 12, 31, 23, 59, 0)

Codes = NDArray[np.int16]
Phase = Literal["reported", "hidden", "none"]


class Timebase(NamedTuple):
    """``t0_s`` is the first sample's nominal time after the trigger."""

    dt_s: float
    points: int
    t0_s: float
    interpolation: int = 1


@dataclass(frozen=True)
class Input:
    """A channel's settings. Volts are ``centre_v + word * volts_per_word``.

    A word is a code of ``bits`` bits, left-justified in 16. ``gain`` turns the volts that the
    source gives into 50 Ω into the volts shown.
    """

    scale_v: float
    centre_v: float
    volts_per_word: float
    bits: int
    gain: float
    coupling: str

    def volts(self, words: Codes) -> Floats:
        return self.centre_v + self.volts_per_word * words


@dataclass(frozen=True)
class Trigger:
    """An edge trigger. ``level_v`` is in the source's own volts into 50 Ω."""

    source: int
    level_v: float
    rising: bool

    def _pulse(self, setup: PhysicalSetup) -> tuple[TrueMeanPulse, float, float, float]:
        """The source's pulse shape, signed height, resting level and noise."""
        bench = setup.bench
        if self.source == REFERENCE:
            return setup.reference, bench.reference_v, 0.0, bench.reference_noise_v
        if self.source != APD:
            return setup.reference, 0.0, 0.0, bench.scope_noise_v
        height_v = min(setup.peak_v, bench.saturation_v or np.inf) * bench.shutter_open
        return setup.output, bench.polarity * height_v, setup.rest_v, setup.noise_v()

    def fires_on(self, setup: PhysicalSetup) -> Literal["laser", "noise"] | None:
        if self.source == LINE:
            return "noise"
        if self.source == EXTERNAL:
            return "laser" if _SYNC_SPAN_V[0] < self.level_v < _SYNC_SPAN_V[1] else None
        _, height_v, rest_v, noise_v = self._pulse(setup)
        if abs(self.level_v - rest_v) <= 4 * noise_v:
            return "noise"
        return "laser" if height_v and 0 < (self.level_v - rest_v) / height_v < 1 else None

    def times_s(self, setup: PhysicalSetup, volley: Volley, rng: np.random.Generator) -> Floats:
        """When each trigger comes after the laser's sync pulse."""
        if self.fires_on(setup) != "laser":
            return rng.uniform(-0.5, 0.5, len(volley)) / setup.bench.repetition_rate_hz
        if self.source == EXTERNAL:
            return np.full(len(volley), 0.0 if self.rising else _SYNC_WIDTH_S)
        shape, height_v, rest_v, _ = self._pulse(setup)
        share = (self.level_v - rest_v) / height_v / np.maximum(volley.energy, 1e-9)
        edge_s = shape.crossing_s(np.minimum(share, 0.999), leading=self.rising == (height_v > 0))
        return edge_s + (volley.reference_s if self.source == REFERENCE else volley.arrival_s)


class SimulatedCapture:
    """Segments in the scope's memory. A channel is computed when it is first read.

    Attributes:
        start_s: Each segment's first sample after its trigger, as the scope knows it.
        clock_s: The bench's time at each trigger.
    """

    def __init__(
        self,
        world: World,
        stream: Stream,
        *,
        timebase: Timebase,
        inputs: Mapping[int, Input],
        trigger: Trigger,
        segments: int,
        averages: int,
        phase: Phase,
    ) -> None:
        with world.lock:
            setup = world.setup
            volley, (rng, *self._channel_rngs) = world.fire(stream, segments * averages)
        if timebase.interpolation > 1:
            setup = PhysicalSetup(setup.bench.changed({"interpolation": timebase.interpolation}))
        self.timebase, self.inputs, self.segments = timebase, inputs, segments
        self._setup, self._averages = setup, averages
        self._words: dict[int, Codes] = {}
        late = np.repeat(rng.random(segments), averages) - 0.5 * (phase == "hidden")
        late_s = late * timebase.dt_s * (phase != "none" and setup.bench.trigger_phase)
        self.start_s: Floats = timebase.t0_s + late_s[::averages] * (phase == "reported")
        self.clock_s = volley.clock_s[::averages]
        after_sync_s = trigger.times_s(setup, volley, rng) + timebase.t0_s + late_s
        self._recording = Recording(
            setup, volley, after_sync_s, timebase.dt_s, timebase.points, lit=True
        )

    def empty(self) -> None:
        """Become the record of a capture that failed."""
        self.timebase = self.timebase._replace(dt_s=0.0, points=0)
        self._words = {n: np.zeros((self.segments, 0), dtype=np.int16) for n in self.inputs}

    def date(self, segment: int) -> tuple[datetime, float]:
        """The minute of a segment's trigger, and the seconds within it."""
        minutes, seconds = divmod(round(float(self.clock_s[segment]), 12), 60)
        return _SWITCHED_ON + timedelta(minutes=minutes), seconds

    def stamp(self, segment: int) -> tuple[str | float, ...]:
        """The same as a struct format and its values, as a WAVEDESC holds it."""
        when, seconds = self.date(segment)
        return "d4Bh2x", seconds, when.minute, when.hour, when.day, when.month, when.year

    def words(self, channel: int) -> Codes:
        """Signed 16-bit words, shape (segments, points)."""
        if channel not in self._words:
            self._words[channel] = self._convert(channel)
        return self._words[channel]

    def _convert(self, channel: int) -> Codes:
        settings, recording = self.inputs[channel], self._recording
        if settings.coupling == "GND":
            settings, source = replace(settings, gain=1.0), recording.unconnected
        else:
            sources = {APD: recording.apd, REFERENCE: recording.reference}
            source = sources.get(channel, recording.unconnected)
        volts = source(self._channel_rngs[channel - 1])
        if self._averages > 1:
            volts = volts.reshape(self.segments, self._averages, -1).mean(axis=1)
        blocked_v = self._setup.rest_v * (settings.coupling == "AC" and channel == APD)
        word, most = 2 ** (16 - settings.bits), 2 ** (settings.bits - 1)
        centre_v = settings.centre_v / settings.gain + blocked_v
        quantise(volts, centre_v, settings.volts_per_word * word / settings.gain, -most, most - 1)
        volts *= word
        return volts.astype(np.int16)


def pack(
    words: NDArray[np.integer], width: int, *, signed: bool = True, big_endian: bool = False
) -> bytes:
    """Words as 2 bytes each, or rounded to 1."""
    codes = words if width == 2 else (np.minimum(words, 32767 - 128) + 128) >> 8
    raw = codes.astype(f"{'>' if big_endian else '<'}u{width}")
    if not signed:
        raw ^= 1 << (8 * width - 1)
    return raw.tobytes()
