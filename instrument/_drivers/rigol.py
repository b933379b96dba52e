"""Rigol DS1000Z, MSO5000, DHO and MHO. None has a bulk read, so frames are read one by one."""

import math
import re
from dataclasses import replace

import numpy as np

from apdbench.analysis._core import Finding, Shots
from apdbench.instrument._drivers.bench_scope import (
    Dialect,
    UnlatchedScope,
    as_codes,
    next_125,
    stacked,
)
from apdbench.instrument._drivers.panel import Panel
from apdbench.instrument._link import (
    Identity,
    Link,
    TimebaseSetup,
    TransientError,
    numbers,
    to_number,
    unexpected,
)

_DIALECT = Dialect(
    offset_sign=-1,
    impedances=("FIFT", "OMEG"),
    delay=":TIM:MAIN:OFFS",
    only_while_running=(":ACQ:TYPE",),
)
_PAGE_BYTES = 250_000
_DEPTH, _RECORD, _REPLAY = ":ACQ:MDEP", ":REC:WREC", ":REC:WREP"
# Powers of ten, the largest memories, and the DS1000Z's multiples of 3.
_SETTABLE_DEPTH = re.compile(r"(1|3|6|12|24)0{3,}|(25|50|125|200|250|500)0{6}")
# A transfer costs about 0.1 s, whatever its length.
_MOST_FRAMES = 100
_SHORTEST_FRAME_INTERVAL_S = 1e-8
_MOST_FAILED_RECORDINGS = 2


class _DepthPanel(Panel):
    def write_depth(self, depth: str) -> str:
        """Return the reply before. An equal one does not show that the depth is a fixed one."""
        before = self.read(_DEPTH)
        self._undo.setdefault((_DEPTH, None), before)
        self._write(_DEPTH, depth)
        self.read(_DEPTH)
        return before

    def forget_depth(self) -> None:
        """The number that stands for an automatic depth must never be written back."""
        for values in (self._found, self._latest, self._trusted):
            values.pop(_DEPTH, None)
        self._undo.pop((_DEPTH, None), None)


class Rigol(UnlatchedScope):
    identities = r"RIGOL.*,((DS|MSO)1\d{3}Z|MSO5|DHO|HDO|MHO9)"
    # A frame's time has five digits, and is that of the frame before for a third of a second.
    has_clock = False
    panel: _DepthPanel

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self.panel = _DepthPanel(link, self.state_for)
        model = identity.model.upper().replace("HDO", "DHO")
        self._is_1000z = bool(re.match(r"(DS|MSO)1\d{3}Z", model))
        self._divisions = 12 if self._is_1000z else 10
        self._format = "WORD" if model.startswith(("DHO", "MHO")) else "BYTE"
        no_fifty_ohm = self._is_1000z or re.match(r"MSO5|DHO[189]", model)
        self.dialect = replace(
            _DIALECT,
            impedance=None if no_fifty_ohm else _DIALECT.impedance,
            most_segments=_MOST_FRAMES if re.match(r"DHO[89]|MHO9", model) else 1,
        )
        self._found_depth = ""
        self._failed_recordings, self._after_fault = 0, False
        self._recording_s = self._scale_s = 0.0

    def prepare(self) -> None:
        super().prepare()
        if self.segments > 1:
            self._failed_recordings, self._after_fault = self._failed_recordings + 1, True

    def restore(self, *, run: bool) -> list[str]:
        if self.segments > 1:
            self.stop()
            self.segments = self.set_segments(1)
        if self._found_depth:
            self._set_depth(self._found_depth)
        return super().restore(run=run)

    def read_timebase(self) -> TimebaseSetup:
        self._scale_s = self.panel.number(":TIM:SCAL", positive=True)
        span_s = self._divisions * self._scale_s
        rate_hz = self.sample_rate_hz()
        # A fixed depth is filled even if that reaches beyond the screen.
        points = max(2, round(to_number(self.link.query(":ACQ:MDEP?")) or span_s * rate_hz))
        start_s = self.panel.number(self.dialect.delay) - points / rate_hz / 2
        return TimebaseSetup(rate_hz, points, start_s)

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        # The rate follows from the span and the depth.
        scale_s = next_125(points / sample_rate_hz / self._divisions)
        if is_first := not self._found_depth:
            self._found_depth = self.panel.read(_DEPTH)
        # Most models give only the depth in effect. An automatic one shows by following the
        # scale, which must therefore move once.
        detour = is_first and math.isclose(scale_s, self._scale_s)
        self.panel.set(":TIM:SCAL", 10 * scale_s if detour else scale_s)
        before = self._set_depth("AUTO")
        points_found = to_number(self._found_depth) or 0
        is_fixed = before == self._found_depth and _SETTABLE_DEPTH.fullmatch(f"{points_found:.0f}")
        if is_first and not is_fixed:
            self._found_depth = "AUTO"
            self.panel.forget_depth()
        if detour:
            self.panel.set(":TIM:SCAL", scale_s)
        depth = 10 ** max(3, math.ceil(math.log10(points)))
        if not self._is_1000z and self.read_timebase().points > depth:
            self._set_depth(str(depth))

    def _set_depth(self, depth: str) -> str:
        with self.while_running():
            before = self.panel.write_depth(depth)
        if self._found_depth == "AUTO":
            self.panel.forget_depth()
        return before

    def set_segments(self, count: int) -> int:
        self.keep_single_shots(":ACQ:TYPE", "NORM")
        # :SING changes the sweep, so it is remembered first.
        self.panel.read(":TRIG:SWE")
        if not (self.is_segmented() and self.has(f"{_RECORD}:ENAB")):
            return 1
        if self._failed_recordings >= _MOST_FAILED_RECORDINGS:
            text = "the scope's recorded frames cannot be read, so shots are taken singly"
            self.warn(Finding(text, "no-segments"))
            count = 1
        self.panel.require(f"{_RECORD}:ENAB", "1" if count > 1 else "0")
        if count == 1:
            return 1
        self.panel.set(f"{_RECORD}:FINT", _SHORTEST_FRAME_INTERVAL_S)
        most = self.link.query_number(f"{_RECORD}:FMAX?", positive=True)
        return self.set_count(f"{_RECORD}:FRAM", min(count, most))

    def start(self) -> None:
        if self.segments == 1:
            return self.link.write(":SING")
        if not self._after_fault:
            self._failed_recordings = 0
        self._after_fault = False
        self.panel.require(":TRIG:SWE", "NORM")
        self.link.write(":RUN")
        self.link.write(f"{_RECORD}:OPER RUN")

    def stop(self) -> None:
        if self.segments > 1:
            self.link.write(f"{_RECORD}:OPER STOP")
        super().stop()

    def running(self) -> bool:
        return self.link.query_word(":TRIG:STAT?", "TD", "WAIT", "RUN", "AUTO", "STOP") != "STOP"

    def busy(self) -> bool:
        if self.segments == 1:
            return self.running()
        recording = self.link.query_word(f"{_RECORD}:OPER?", "RUN", "STOP") == "RUN"
        self._recording_s = self.link.now_s() - self._armed_at_s
        return recording or self.link.query_number(f"{_REPLAY}:FMAX?") < self.segments

    def fetch(self, channel: int, shots: int) -> Shots:
        if self.segments == 1:
            return self._read(channel)
        if self.running():
            self.stop()
        frames = []
        for index in self.budget.segments(shots):
            self.link.write(f"{_REPLAY}:FCUR {index + 1}")
            if self.link.query_number(f"{_REPLAY}:FCUR?") != index + 1:
                raise TransientError(f"frame {index + 1} of {shots} cannot be selected")
            frames.append(self._read(channel))
        return replace(
            frames[0],
            codes=stacked([frame.codes for frame in frames]),
            timestamps_s=np.arange(len(frames)) * self._recording_s / self.segments,
        )

    def _read(self, channel: int) -> Shots:
        link, panel = self.link, self.panel
        panel.require(":WAV:SOUR", f"CHAN{channel}")
        panel.require(":WAV:MODE", "RAW")
        width = 2 if panel.set(":WAV:FORM", self._format).upper() == "WORD" else 1
        # The preamble's count of points may be that of one page.
        depth = to_number(link.query(":ACQ:MDEP?"))
        points = round(depth) if depth else self.read_timebase().points
        panel.send(":WAV:STAR", 1)
        panel.send(":WAV:STOP", min(points, _PAGE_BYTES // width))
        reply = link.query(":WAV:PRE?")
        *_, dt_s, t0_s, _, scale, y_origin, y_ref = numbers(reply, ":WAV:PRE?", 10)
        if min(dt_s, scale) <= 0:
            raise unexpected(reply, ":WAV:PRE?")
        block = bytearray()
        while (done := len(block) // width) < points:
            end = min(points, done + _PAGE_BYTES // width)
            if done:
                link.write(f":WAV:STOP {end}")
                link.write(f":WAV:STAR {done + 1}")
            page = link.query_block(":WAV:DATA?", size=(end - done) * width)
            if not page or len(page) % width:
                raise TransientError(f"the record ends after {done} of {points} points")
            block += page
        codes = as_codes(block, f"<u{width}", 1, points)
        return Shots(codes, dt_s, t0_s=t0_s, scale=scale, offset=-(y_origin + y_ref) * scale)
