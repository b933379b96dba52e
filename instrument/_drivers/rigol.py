"""Rigol DS1000Z, MSO5000 and DHO, by repeated single shots: they have no bulk read of frames."""

import math
import re
from dataclasses import replace

from apdbench.analysis._core import Shots
from apdbench.instrument._drivers.bench_scope import Dialect, UnlatchedScope, as_codes, next_125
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
    offset_sign=-1, impedances=("FIFT", "OMEG"), delay=":TIM:MAIN:OFFS", most_segments=1
)
_PAGE_BYTES = 250_000


class Rigol(UnlatchedScope):
    identities = r"RIGOL.*,((DS|MSO)1\d{3}Z|MSO5|DHO)"

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        model = identity.model.upper()
        self._is_1000z = bool(re.match(r"(DS|MSO)1\d{3}Z", model))
        self._divisions = 12 if self._is_1000z else 10
        self._format = "WORD" if model.startswith("DHO") else "BYTE"
        no_fifty_ohm = self._is_1000z or re.match(r"MSO5|DHO[189]", model)
        self.dialect = replace(_DIALECT, impedance=None) if no_fifty_ohm else _DIALECT
        self._found_depth = ""

    def restore(self, *, run: bool) -> list[str]:
        if self._found_depth:
            self._set_depth(self._found_depth)
        return super().restore(run=run)

    def read_timebase(self) -> TimebaseSetup:
        span_s = self._divisions * self.panel.number(":TIM:SCAL", positive=True)
        rate_hz = self.sample_rate_hz()
        # A fixed depth is filled even if that reaches beyond the screen.
        points = max(2, round(to_number(self.link.query(":ACQ:MDEP?")) or span_s * rate_hz))
        start_s = self.panel.number(self.dialect.delay) - points / rate_hz / 2
        return TimebaseSetup(rate_hz, points, start_s)

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        # The rate follows from the span and the depth.
        self._found_depth = self._found_depth or self.panel.read(":ACQ:MDEP")
        self.panel.set(":TIM:SCAL", next_125(points / sample_rate_hz / self._divisions))
        self._set_depth("AUTO")
        depth = 10 ** max(3, math.ceil(math.log10(points)))
        if not self._is_1000z and self.read_timebase().points > depth:
            self._set_depth(str(depth))

    def _set_depth(self, depth: str) -> None:
        # The depth can be changed only while the scope runs.
        self.panel.set(":TRIG:SWE", "AUTO")
        self.link.write(":RUN")
        self.panel.set(":ACQ:MDEP", depth)
        self.stop()

    def set_segments(self, count: int) -> int:
        self.keep_single_shots(":ACQ:TYPE", "NORM")
        # :SING changes the sweep, so it is remembered first.
        self.panel.read(":TRIG:SWE")
        return 1

    def start(self) -> None:
        self.link.write(":SING")

    def running(self) -> bool:
        return self.link.query_word(":TRIG:STAT?", "TD", "WAIT", "RUN", "AUTO", "STOP") != "STOP"

    def fetch(self, channel: int, shots: int) -> Shots:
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
