"""What bench oscilloscopes share, with each vendor's spelling in a table."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import InputError
from apdbench.instrument._drivers.driver import Driver
from apdbench.instrument._drivers.panel import Panel
from apdbench.instrument._link import (
    Identity,
    InputSetup,
    Link,
    Slope,
    TimebaseSetup,
    TransientError,
    TriggerSetup,
    read_error_queue,
    tidy,
    to_number,
    unexpected,
)

_SLOPES: dict[str, Slope] = {"POS": "rising", "RIS": "rising", "NEG": "falling", "FAL": "falling"}
_IMPEDANCES_OHM = {"FIF": 50.0, "SEV": 75.0, "ONE": 1e6, "OME": 1e6, "MEG": 1e6}
_MODES_OF_MANY_SHOTS = ("AVE", "PEAK", "PDET", "ENV")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """Headers and keywords, with the commonest spelling as the default.

    ``{n}`` stands for a channel's number, and ``{source}`` for its word.
    """

    run: str = ":RUN"
    stop: str = ":STOP"
    display: str = ":CHAN{n}:DISP"
    scale: str = ":CHAN{n}:SCAL"
    offset: str = ":CHAN{n}:OFFS"
    offset_sign: int = 1
    """+1 if the offset is the voltage at the screen's centre, -1 if it is added to the signal."""
    position: str | None = None
    divisions: int = 8
    coupling: str = ":CHAN{n}:COUP"
    impedance: str | None = ":CHAN{n}:IMP"
    impedances: tuple[str, str] = ("FIFT", "ONEM")
    """The words for 50 Ω and 1 MΩ."""
    terminations: tuple[tuple[str, float, str], ...] = ()
    """Where one setting is both: how each word starts, its impedance and its coupling."""
    sample_rate: str = ":ACQ:SRAT"
    delay: str = ":TIM:POS"
    delay_sign: int = 1
    edge_mode: tuple[str, str] | None = (":TRIG:MODE", "EDGE")
    trigger_source: str = ":TRIG:EDGE:SOUR"
    trigger_level: str = ":TRIG:EDGE:LEV"
    external_level: str | None = None
    external_slope: str | None = None
    trigger_slope: str = ":TRIG:EDGE:SLOP"
    slopes: tuple[str, str] = ("POS", "NEG")
    channel_word: str = "CHAN{n}"
    external_word: str = "EXT"
    most_segments: int = 1000
    auto_trigger: tuple[str, str] = (":TRIG:SWE", "AUTO")
    only_while_running: tuple[str, ...] = ()
    """Settings that a stopped scope refuses or ignores."""


class BenchScope(Driver):
    dialect = Dialect()
    identities: ClassVar[str]
    """A pattern for the start of "VENDOR,MODEL"."""
    has_clock = True
    """False if the times of segments are not the scope's own."""
    segments = 1
    _asked_segments: int | None = None

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self.panel = Panel(link, self.state_for)

    @classmethod
    def matches(cls, identity: Identity) -> bool:
        return bool(re.match(cls.identities, f"{identity.vendor},{identity.model}".upper()))

    @abstractmethod
    def set_segments(self, count: int) -> int:
        """Divide the memory, or with 1 stop doing so, and return the count accepted."""

    @abstractmethod
    def start(self) -> None:
        """Start one capture on a stopped scope."""

    def is_segmented(self) -> bool:
        return self.dialect.most_segments > 1

    def prepare(self) -> None:
        self._asked_segments = None

    def stop(self) -> None:
        self.link.write(self.dialect.stop)

    def errors(self) -> list[str]:
        return read_error_queue(self.link)

    def restore(self, *, run: bool) -> list[str]:
        stuck = super().restore(run=run)
        self.link.write(self.dialect.run if run else self.dialect.stop)
        # Also makes sure that the last command has arrived before the link closes.
        self.link.query_verbatim("*IDN?")
        self.errors()
        return stuck

    def arm(self, shots: int) -> int:
        self.stop()
        if (asked := min(shots, self.dialect.most_segments)) != self._asked_segments:
            self._asked_segments = None
            self.segments = self._divide_memory(asked)
            self._asked_segments = asked
        self.start()
        return self.segments

    def _divide_memory(self, count: int) -> int:
        # Scopes make room for more segments by sampling more slowly, which must not happen.
        self.set_segments(1)
        rate_hz = self.sample_rate_hz()
        while count > 1:
            accepted = self.set_segments(count)
            if accepted <= count and math.isclose(self.sample_rate_hz(), rate_hz, rel_tol=1e-6):
                return accepted
            count = min(count, accepted) // 2
        return self.set_segments(1)

    @contextmanager
    def while_running(self) -> Iterator[None]:
        self.run_freely()
        yield
        self.stop()

    def run_freely(self) -> None:
        self.panel.set(*self.dialect.auto_trigger)
        self.link.write(self.dialect.run)

    def state_for(self, header: str) -> AbstractContextManager[None]:
        return self.while_running() if header in self.dialect.only_while_running else nullcontext()

    def sample_rate_hz(self) -> float:
        return self.link.query_number(f"{self.dialect.sample_rate}?", positive=True)

    def timebase_over(self, span_s: float, before: float = 0.5) -> TimebaseSetup:
        """The record that fills ``span_s``, of which the share ``before`` precedes the delay."""
        rate_hz, delay_s = self.sample_rate_hz(), self.panel.number(self.dialect.delay)
        start_s = self.dialect.delay_sign * delay_s - before * span_s
        return TimebaseSetup(rate_hz, max(2, round(span_s * rate_hz)), start_s)

    def set_count(self, header: str, count: float) -> int:
        self.panel.set(header, count)
        return round(self.panel.number(header, positive=True))

    def keep_single_shots(self, header: str, plain: str) -> None:
        """Leave averaging and peak detection, whose samples are not one shot's."""
        if self.has(header) and self.panel.read(header).upper().startswith(_MODES_OF_MANY_SHOTS):
            self.panel.require(header, plain)

    def read_input(self, channel: int) -> InputSetup:
        dialect = self.dialect
        self._require_channel(channel)
        scale_v = self.panel.number(dialect.scale.format(n=channel), positive=True)
        offset_v = dialect.offset_sign * self.panel.number(dialect.offset.format(n=channel))
        centre_v = tidy(offset_v - self._position(channel) * scale_v)
        return InputSetup(
            tidy(dialect.divisions * scale_v), centre_v, *self.read_termination(channel)
        )

    def read_termination(self, channel: int) -> tuple[float | None, str | None]:
        # Not read through the panel, which would switch 50 Ω back on after a restart.
        coupling = self.dialect.coupling.format(n=channel)
        word = self.link.query(f"{coupling}?").upper() if self.has(coupling) else None
        if known := self.dialect.terminations:
            return next((each[1:] for each in known if str(word).startswith(each[0])), (None, word))
        if self.dialect.impedance is None:
            return 1e6, word
        header = self.dialect.impedance.format(n=channel)
        if not self.has(header):
            return None, word
        reply = self.link.query(f"{header}?").upper()
        impedance_ohm = _IMPEDANCES_OHM.get(reply[:3]) or to_number(reply)
        if not impedance_ohm:
            raise unexpected(reply, f"{header}?")
        return impedance_ohm, word

    def set_input(
        self, channel: int, range_v: float | None, offset_v: float | None, fifty_ohm: bool | None
    ) -> None:
        dialect = self.dialect
        if self._asked_segments != 1:
            # The timebase is set, and read back, with all of the memory at hand.
            self.segments = self._asked_segments = self.set_segments(1)
        present = self.read_input(channel)
        self.panel.require(dialect.display.format(n=channel), "ON")
        if dialect.impedance and fifty_ohm not in (None, present.impedance_ohm == 50):
            header = dialect.impedance.format(n=channel)
            if self.has(header):
                self.panel.set(header, dialect.impedances[not fifty_ohm])
        scale = dialect.scale.format(n=channel)
        if range_v is not None:
            self.panel.set(scale, range_v / dialect.divisions)
        if range_v is not None or offset_v is not None:
            centre_v = present.offset_v if offset_v is None else offset_v
            shift_v = self._position(channel) * self.panel.number(scale, positive=True)
            offset = dialect.offset_sign * (centre_v + shift_v) + 0.0
            self.panel.set(dialect.offset.format(n=channel), offset)

    def set_start(self, start_s: float) -> None:
        later_s = start_s - self.read_timebase().start_s
        delay = self.dialect.delay
        self.panel.set(delay, self.panel.number(delay) + self.dialect.delay_sign * later_s)

    def read_trigger(self) -> TriggerSetup:
        word = self.read_source_word().upper()
        source: int | str | None = None
        if channel := re.fullmatch(r"C(?:H|HAN|HANNEL)?([1-8])", word):
            source = int(channel[1])
        elif word.startswith(("EX", "AUX")):
            source = "EXT"
        elif word.startswith(("LINE", "ACL")):
            return TriggerSetup("LINE")
        else:
            return TriggerSetup()
        level, slope = self._edge_headers(source)
        return TriggerSetup(
            source,
            self.panel.number(level) if self.has(level) else None,
            _SLOPES.get(self.panel.read(slope).upper()[:3]) if self.has(slope) else None,
        )

    def set_trigger(self, trigger: TriggerSetup) -> None:
        if trigger.source is not None:
            if isinstance(trigger.source, int):
                self._require_channel(trigger.source)
            self.set_source_word(self._source_word(trigger.source))
        present = self.read_trigger()
        if present.source is None:
            return
        level, slope = self._edge_headers(present.source)
        if trigger.slope not in (None, present.slope) and self.has(slope):
            self.panel.set(slope, self.dialect.slopes[trigger.slope == "falling"])
        if trigger.level_v is not None and self.has(level):
            # Where one header serves all sources, each source still keeps its own level.
            shared = level == self.dialect.trigger_level
            under = (self.dialect.trigger_source, self.read_source_word()) if shared else None
            self.panel.set(level, trigger.level_v, under=under)

    def read_source_word(self) -> str:
        return self.panel.read(self.dialect.trigger_source)

    def set_source_word(self, word: str) -> None:
        if self.dialect.edge_mode and self.has(self.dialect.edge_mode[0]):
            self.panel.require(*self.dialect.edge_mode)
        self.panel.set(self.dialect.trigger_source, word)

    def _source_word(self, source: int | str) -> str:
        if isinstance(source, int):
            return self.dialect.channel_word.format(n=source)
        return self.dialect.external_word if source == "EXT" else source

    def _edge_headers(self, source: int | str) -> tuple[str, str]:
        # Where levels are numbered by channel, the external input is the fifth.
        names = {"n": source if isinstance(source, int) else 5, "source": self._source_word(source)}
        dialect = self.dialect
        level = (source == "EXT" and dialect.external_level) or dialect.trigger_level
        slope = (source == "EXT" and dialect.external_slope) or dialect.trigger_slope
        return level.format(**names), slope.format(**names)

    def _position(self, channel: int) -> float:
        header = self.dialect.position
        return self.panel.number(header.format(n=channel)) if header else 0.0

    def _require_channel(self, channel: int) -> None:
        header = self.dialect.scale.format(n=channel)
        if channel > 2 and not self.has(header):
            raise InputError(f"{self.identity} has no channel {channel}: choose one that it has")


class UnlatchedScope(BenchScope):
    """A scope with no flag for a new record, so that an old stop looks like a fresh one."""

    # Arming can take hundreds of milliseconds, during which the old state still shows.
    _ARMING_S = 0.6
    _armed_at_s = 0.0
    _seen_busy = False

    def arm(self, shots: int) -> int:
        armed = super().arm(shots)
        self._armed_at_s, self._seen_busy = self.link.now_s(), False
        return armed

    def busy(self) -> bool:
        return bool(self.running())

    def finished(self) -> bool:
        if self.busy():
            self._seen_busy = True
            return False
        return self._seen_busy or self.surely_armed()

    def surely_armed(self) -> bool:
        return self.link.now_s() - self._armed_at_s > self._ARMING_S

    def surely_fresh(self) -> bool:
        return self._seen_busy


def as_codes(block: bytearray, dtype: str, shots: int, points: int) -> NDArray[Any]:
    """A block as (shots, points) in this machine's byte order, if it has exactly that size."""
    kind = np.dtype(dtype)
    if len(block) != shots * points * kind.itemsize or not block:
        raise TransientError(
            f"{len(block)} bytes came for {shots} shots of {points} {kind.itemsize}-byte samples"
        )
    codes = np.frombuffer(block, kind).reshape(shots, points)
    return codes.astype(kind.newbyteorder("="), copy=False)


def stacked(rows: list[NDArray[Any]]) -> NDArray[Any]:
    """Segments that were read one by one, as one array."""
    if len({row.shape for row in rows}) > 1:
        raise TransientError("the segments differ in length")
    return np.concatenate(rows)


def next_125(value: float) -> float:
    """The smallest of 1, 2, 5, 10, 20, ... times a power of ten that is at least ``value``."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-9))
