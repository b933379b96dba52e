"""Keysight Infiniium, which reads segments as an InfiniiVision does and differs in much else."""

import re

import numpy as np

from apdbench.analysis._core import Floats, Shots
from apdbench.instrument._drivers.bench_scope import BenchScope, Dialect, as_codes
from apdbench.instrument._drivers.keysight import Keysight
from apdbench.instrument._link import (
    TimebaseSetup,
    numbers,
    read_error_queue,
    to_number,
    unexpected,
)


class Infiniium(Keysight):
    identities = r"(KEYSIGHT|AGILENT).*,((DSO|MSO|DSA)(-?X ?9|[SVZ]?9\d{3}|[SVZ]\d{3})|[EMU]XR)"
    dialect = Dialect(
        coupling=":CHAN{n}:INP",
        impedance=":CHAN{n}:INP",
        impedances=("DC50", "DC"),
        terminations=(
            ("DC50", 50.0, "DC"),
            ("DCF", 50.0, "DC"),
            ("DC", 1e6, "DC"),
            ("AC", 1e6, "AC"),
            ("LFR", 1e6, "AC"),
        ),
        trigger_level=":TRIG:LEV {source}",
        external_word="AUX",
    )
    hole_code = 31232
    _done = False

    def prepare(self) -> None:
        BenchScope.prepare(self)
        self.panel.set(":SYST:HEAD", "0")
        self.panel.require(":SYST:LONG", "0")
        self.panel.require(":WAV:BYT", "LSBF")
        # A streamed block does not give its length.
        self.panel.require(":WAV:STR", "0")

    def errors(self) -> list[str]:
        return read_error_queue(self.link, ":SYST:ERR? STR")

    def read_timebase(self) -> TimebaseSetup:
        # The record is as long as its points make it, whatever the screen shows.
        points = self.link.query_number(":ACQ:POIN?", positive=True)
        return self.timebase_over(points / self.sample_rate_hz(), self._share_before())

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        # Setting a value ends its automatic choice, so that must be put back after it.
        for header in (":ACQ:SRAT", ":ACQ:POIN", ":ACQ:SRAT:AUTO", ":ACQ:POIN:AUTO"):
            self.panel.read(header)
        self.panel.require(":ACQ:SRAT:AUTO", "0")
        self.panel.require(":ACQ:POIN:AUTO", "0")
        self.panel.set(":ACQ:SRAT", sample_rate_hz)
        # The rate is rounded up, and the span is what must be kept.
        points = round(points * self.sample_rate_hz() / sample_rate_hz)
        self.panel.set(":TIM:RANG", self.set_count(":ACQ:POIN", points) / self.sample_rate_hz())

    def _keep_to_triggers(self) -> None:
        self.panel.require(":ACQ:AVER", "0")
        # Interpolated points are not samples, and the rate does not count them.
        self.panel.require(":ACQ:INT", "0")
        self.panel.require(":TRIG:SWE", "TRIG")

    def start(self) -> None:
        self.link.query("*OPC?")
        # Reading clears the latch.
        self.link.query(":ADER?")
        self._done = False
        self.link.write(":SING")

    def finished(self) -> bool:
        self._done = self._done or self.link.query_number(":ADER?") == 1
        return self._done and not self.running()

    def progress(self) -> None:
        """The count of segments is documented only for a finished capture."""

    def running(self) -> bool:
        return self.link.query_word(":RST?", "RUN", "STOP", "SING") != "STOP"

    def _select(self, channel: int) -> None:
        self.panel.require(":WAV:SOUR", f"CHAN{channel}")
        self.panel.require(":WAV:FORM", "WORD")

    def _list(self, kind: str, shots: int) -> Floats | None:
        # The list comes in the format of the data, and is documented for text but not for words.
        query = f":WAV:SEGM:XLIS? {kind}"
        self.panel.set(":WAV:FORM", "ASC")
        reply = self.optional(query, lambda: self.link.query(query)) or ""
        self.panel.require(":WAV:FORM", "WORD")
        if header := re.match(r"#(\d)", reply):
            reply = reply[2 + int(header[1]) :]
        times_s = [to_number(item) for item in reply.strip(", ").split(",")]
        return np.array(times_s) if len(times_s) == shots and None not in times_s else None

    def _read(self, shots: int) -> Shots:
        reply = self.link.query(":WAV:PRE?")
        _, _, points, _, dt_s, x_origin, x_ref, scale, y_origin, y_ref = numbers(
            ",".join(reply.split(",")[:10]), ":WAV:PRE?", 10
        )
        if min(points, dt_s) <= 0:
            raise unexpected(reply, ":WAV:PRE?")
        # The preamble may count one segment's points, or those of all.
        depth = self.link.query_number(":ACQ:POIN?", positive=True)
        each = int(points) // (shots if points > 0.75 * shots * depth else 1)
        block = self.link.query_block(":WAV:DATA?", size=2 * shots * each)
        return Shots(
            as_codes(block, "<i2", shots, each),
            dt_s,
            t0_s=x_origin - x_ref * dt_s,
            scale=scale,
            offset=y_origin - y_ref * scale,
        )
