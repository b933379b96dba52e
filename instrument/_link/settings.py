"""What a caller asks of a scope, and what the scope reports, in no vendor's terms."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from apdbench.analysis._core import InputError

Slope = Literal["rising", "falling"]
_MOST_CHANNELS = 8
_POSITIVE = ("range_v", "reference_range_v", "sample_rate_hz")
_SIGNED = ("offset_v", "reference_offset_v", "start_s", "trigger_level_v")


@dataclass(frozen=True, kw_only=True)
class ScopeSettings:
    """A scope's set-up. A field that is None adopts the front panel's value.

    Attributes:
        channel: The APD's input, from 1. A name such as "CH1" is read as its number.
        reference: The laser reference's input, or None to capture one channel.
        range_v: The height of the whole screen.
        offset_v: The voltage at the centre of the range, whatever sign the vendor uses.
        fifty_ohm: True switches the captured inputs to 50 Ω, False to 1 MΩ. It reads back as
            None when they differ.
        points: Samples in each shot.
        start_s: The first sample's time after the trigger.
        trigger_source: A channel's number, "EXT" or "LINE".
    """

    channel: int = 1
    reference: int | None = None
    range_v: float | None = None
    offset_v: float | None = None
    reference_range_v: float | None = None
    reference_offset_v: float | None = None
    fifty_ohm: bool | None = None
    sample_rate_hz: float | None = None
    points: int | None = None
    start_s: float | None = None
    trigger_source: int | str | None = None
    trigger_level_v: float | None = None
    trigger_slope: Slope | None = None

    def __post_init__(self) -> None:
        tidy: dict[str, object] = {"channel": _channel("channel", self.channel)}
        if self.reference is not None:
            tidy["reference"] = _channel("reference", self.reference)
            if tidy["reference"] == tidy["channel"]:
                raise InputError(
                    f"the signal and the reference are both on channel {tidy['channel']}: "
                    "give two different inputs"
                )
        elif self.reference_range_v is not None or self.reference_offset_v is not None:
            raise InputError("a range or offset is given for the reference: name its channel too")
        for name in (*_POSITIVE, *_SIGNED, "points"):
            if (value := getattr(self, name)) is not None:
                tidy[name] = _number(name, value)
        if (source := self.trigger_source) is not None:
            word = str(source).strip().upper().replace("EXTERNAL", "EXT")
            tidy["trigger_source"] = (
                word if word in ("EXT", "LINE") else _channel("trigger_source", source)
            )
        if self.trigger_slope not in (None, "rising", "falling"):
            raise InputError(f"trigger_slope is {self.trigger_slope!r}: give rising or falling")
        if not isinstance(self.fifty_ohm, bool | None):
            raise InputError(f"fifty_ohm is {self.fifty_ohm!r}: give True, False or None")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    @property
    def channels(self) -> tuple[int, ...]:
        """The inputs to capture, the APD's first."""
        return (self.channel,) if self.reference is None else (self.channel, self.reference)


def _channel(name: str, given: object) -> int:
    match = re.fullmatch(r"(?:C|CH|CHAN|CHANNEL)?\s*([0-9])", str(given).strip().upper())
    if match is None or not 1 <= int(match[1]) <= _MOST_CHANNELS:
        others = ", EXT or LINE" if name == "trigger_source" else ""
        raise InputError(f"{name} is {given!r}: give a channel from 1 to {_MOST_CHANNELS}{others}")
    return int(match[1])


def _number(name: str, given: object) -> float:
    value = float(given) if isinstance(given, Real) and not isinstance(given, bool) else math.nan
    if name == "points":
        if not (value >= 2 and value.is_integer()):
            raise InputError(f"points is {given!r}: give a whole number from 2")
        return int(value)
    if not math.isfinite(value) or (name in _POSITIVE and value <= 0):
        kind = "positive" if name in _POSITIVE else "finite"
        raise InputError(f"{name} is {given!r}: give a {kind} number")
    return value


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
