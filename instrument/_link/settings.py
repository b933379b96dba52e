"""What a caller asks of a scope, and what the scope reports, in no vendor's terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from apdbench.analysis._core import POSITIVE, InputError, Setting, check_numbers

Slope = Literal["rising", "falling"]
_MOST_CHANNELS = 8


@dataclass(frozen=True, kw_only=True)
class ScopeSettings:
    """A scope's set-up. A field that is None adopts the front panel's value.

    A channel may be a name such as "CH1". ``offset_v`` is the voltage at the centre of the range,
    whatever sign the vendor uses. ``fifty_ohm`` False is 1 MΩ, and it reads back as None when the
    captured inputs differ.
    """

    channel: int = Setting("APD", "The APD's channel.", default=1).field()
    reference: int | None = Setting("Reference", "The laser reference's channel.").field()
    range_v: float | None = Setting("Range", "The height of the screen.", "V", POSITIVE).field()
    offset_v: float | None = Setting("Offset", "The voltage at the screen's centre.", "V").field()
    reference_range_v: float | None = Setting(
        "Reference range", "The height of the reference's screen.", "V", POSITIVE
    ).field()
    reference_offset_v: float | None = Setting(
        "Reference offset", "The voltage at the centre of the reference's screen.", "V"
    ).field()
    fifty_ohm: bool | None = Setting("50 Ω", "Switch the captured inputs to 50 ohm.").field()
    sample_rate_hz: float | None = Setting(
        "Sample rate", "Samples in a second.", "S/s", POSITIVE
    ).field()
    points: int | None = Setting("Record length", "Samples in each shot.", "", 2).field()
    start_s: float | None = Setting(
        "Start", "The first sample's time after the trigger.", "s"
    ).field()
    trigger_source: int | str | None = Setting("Trigger source", "A channel, EXT or LINE.").field()
    trigger_level_v: float | None = Setting("Trigger level", "Where it triggers.", "V").field()
    trigger_slope: Slope | None = Setting("Trigger slope", "Rising or falling.").field()

    def __post_init__(self) -> None:
        normalise = partial(object.__setattr__, self)
        normalise("channel", _channel("channel", self.channel))
        if self.reference is not None:
            normalise("reference", _channel("reference", self.reference))
            if self.reference == self.channel:
                raise _refusal("reference", self.reference, "another channel than the signal's")
        elif self.reference_range_v is not None or self.reference_offset_v is not None:
            raise _refusal("reference", None, "its channel along with its range or offset")
        check_numbers(self)
        if self.points is not None:
            if self.points % 1:
                raise _refusal("points", self.points, "a whole number from 2")
            normalise("points", int(self.points))
        if (source := self.trigger_source) is not None:
            word = str(source).strip().upper().replace("EXTERNAL", "EXT")
            is_named = word in ("EXT", "LINE")
            normalise("trigger_source", word if is_named else _channel("trigger_source", source))
        if self.trigger_slope not in (None, "rising", "falling"):
            raise _refusal("trigger_slope", self.trigger_slope, "rising or falling")
        if not isinstance(self.fifty_ohm, bool | None):
            raise _refusal("fifty_ohm", self.fifty_ohm, "True, False or None")

    @property
    def channels(self) -> tuple[int, ...]:
        """The inputs to capture, the APD's first."""
        return (self.channel,) if self.reference is None else (self.channel, self.reference)


def _channel(name: str, given: object) -> int:
    match = re.fullmatch(r"(?:C|CH|CHAN|CHANNEL)?\s*([0-9])", str(given).strip().upper())
    if match is None or not 1 <= int(match[1]) <= _MOST_CHANNELS:
        others = ", EXT or LINE" if name == "trigger_source" else ""
        raise _refusal(name, given, f"a channel from 1 to {_MOST_CHANNELS}{others}")
    return int(match[1])


def _refusal(name: str, given: object, wanted: str) -> InputError:
    return InputError(f"{name} is {given!r}: give {wanted}", setting=name)


@dataclass(frozen=True)
class Identity:
    """The four fields of the reply to ``*IDN?``."""

    vendor: str
    model: str
    serial: str
    firmware: str

    def __str__(self) -> str:
        return f"{self.vendor} {self.model}"


@dataclass(frozen=True)
class InputSetup:
    """One input: the screen's height and centre and, where readable, its termination."""

    range_v: float
    offset_v: float = 0.0
    impedance_ohm: float | None = None
    coupling: str | None = None


@dataclass(frozen=True)
class TimebaseSetup:
    """The sampling of one shot. ``start_s`` is the first sample's time after the trigger."""

    sample_rate_hz: float
    points: int
    start_s: float

    @property
    def span_s(self) -> float:
        return self.points / self.sample_rate_hz


@dataclass(frozen=True)
class TriggerSetup:
    """An edge trigger. None is unknown when read, and left alone when set."""

    source: int | str | None = None
    level_v: float | None = None
    slope: Slope | None = None


def mark_simulated(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A capture's settings, with "simulated" if they show the simulator's serial or address."""
    serial, resource = (str(settings.get(name)) for name in ("serial", "resource"))
    simulated = serial.endswith("APDSIM") or ".apdsim.invalid::" in resource
    return {**settings, "simulated": True} if simulated else dict(settings)
