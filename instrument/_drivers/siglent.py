"""Siglent SDS2000X Plus and HD, with sequences where the scope's replies bear them out."""

import math
import re
import struct

import numpy as np

from apdbench.analysis._core import Finding, Shots
from apdbench.instrument._drivers.bench_scope import Dialect, UnlatchedScope, as_codes, next_125
from apdbench.instrument._drivers.wavedesc import DESCRIPTOR_BYTES, shortest_decimal
from apdbench.instrument._link import (
    Identity,
    Link,
    TimebaseSetup,
    TransientError,
    same_value,
    unexpected,
)

_STAMP = struct.Struct("<d4Bh2x")
# The pauses that scopehal keeps, and that the owner of an SDS800X HD found necessary.
SLOW_GAP_S, _GAP_S = 0.05, 0.005
STATES = ("ARM", "READY", "AUTO", "TRIG'D", "ROLL", "STOP", "FSTOP")


class _SiglentPreamble:
    """LeCroy's layout, but several fields mean something else."""

    def __init__(self, block: bytearray) -> None:
        if len(block) < DESCRIPTOR_BYTES or not block.startswith(b"WAVEDESC"):
            raise unexpected(block[:40].decode("latin-1"), ":WAV:PRE?")
        is_word, big_endian = struct.unpack_from("<2h", block, 32)
        (self.points,) = struct.unpack_from("<i", block, 116)
        self.frames, self.captured = struct.unpack_from("<2i", block, 144)
        volts_per_div, offset_v, codes_per_div = struct.unpack_from("<3f", block, 156)
        self.adc_bits, dt_s, self.delay_s = struct.unpack_from("<h2xfd", block, 172)
        (probe,) = struct.unpack_from("<f", block, 328)
        sizes = (self.points, volts_per_div, codes_per_div, dt_s, probe)
        if not all(0 < size < math.inf for size in sizes):
            raise TransientError("the preamble describes no record")
        # HD models give the codes of 16-bit data also when they send bytes.
        if not is_word and codes_per_div > 256:
            codes_per_div /= 256
        self.dtype = f"{'>' if big_endian else '<'}i{2 if is_word else 1}"
        self.scale, self.offset = volts_per_div / codes_per_div * probe, -offset_v * probe
        self.dt_s = shortest_decimal(dt_s)
        stamps = block[DESCRIPTOR_BYTES:][-_STAMP.size * max(self.frames, 1) :]
        self.times_of_day_s = [
            seconds + 60 * minute + 3600 * hour
            for seconds, minute, hour, *_ in _STAMP.iter_unpack(stamps[len(stamps) % _STAMP.size :])
        ]


class Siglent(UnlatchedScope):
    identities = r"SIGLENT.*,(SDS\d+X ?(PLUS|HD|\+)|SDS[5-7]\d{3})"
    dialect = Dialect(
        run=":TRIG:RUN",
        stop=":TRIG:STOP",
        display=":CHAN{n}:SWIT",
        offset_sign=-1,
        delay=":TIM:DEL",
        edge_mode=(":TRIG:TYPE", "EDGE"),
        slopes=("RIS", "FALL"),
        channel_word="C{n}",
        external_word="EX",
        auto_trigger=(":TRIG:MODE", "AUTO"),
        only_while_running=(":ACQ:MMAN", ":ACQ:SRAT"),
    )

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        model = identity.model.upper()
        link.least_gap_s = SLOW_GAP_S if re.search(r"PLUS|\+|^SDS8\d\dX", model) else _GAP_S
        self._width = "WORD" if "HD" in model else "BYTE"
        self._sequence_failures = 0

    def errors(self) -> list[str]:
        # An error queue is not documented; every setting is read back instead.
        return []

    def read_timebase(self) -> TimebaseSetup:
        return self.timebase_over(10 * self.panel.number(":TIM:SCAL", positive=True))

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        if fixes_rate := self.has(":ACQ:MMAN"):
            self.panel.read(":ACQ:MMAN")
            self.panel.read(":ACQ:SRAT")
            self.panel.set(":ACQ:MMAN", "FSR")
        self.panel.set(":TIM:SCAL", next_125(points / sample_rate_hz / 10))
        if fixes_rate:
            self.panel.set(":ACQ:SRAT", sample_rate_hz)

    def set_segments(self, count: int) -> int:
        self.keep_single_shots(":ACQ:TYPE", "NORM")
        self.panel.read(":TRIG:MODE")
        if not self.has(":ACQ:SEQ"):
            return 1
        wanted = count > 1 and self._sequence_failures < 2
        if not same_value(self.panel.set(":ACQ:SEQ", "ON" if wanted else "OFF"), "ON"):
            return 1
        return self.set_count(":ACQ:SEQ:COUN", count)

    def start(self) -> None:
        self.link.write(":TRIG:MODE SING")

    def running(self) -> bool:
        return not self.link.query_word(":TRIG:STAT?", *STATES).endswith("STOP")

    def fetch(self, channel: int, shots: int) -> Shots:
        self.panel.require(":WAV:SOUR", f"C{channel}")
        self.panel.require(":WAV:INT", "1")
        self.panel.set(":WAV:POIN", 0)
        block, times_s = bytearray(), list[float]()
        done = 0
        while done < shots:
            if self.segments > 1:
                self.link.write(f":WAV:SEQ 0,{done + 1}")
            preamble = self._preamble()
            frames = self._checked_frames(preamble, shots - done) if self.segments > 1 else 1
            block += self._read_pages(preamble, frames)
            times_s += preamble.times_of_day_s
            done += frames
        if self.segments > 1:
            self._sequence_failures = 0
        steps_s = np.diff(times_s, prepend=times_s[:1]) % 86400
        return Shots(
            as_codes(block, preamble.dtype, shots, preamble.points),
            preamble.dt_s,
            t0_s=preamble.delay_s - 5 * self.panel.number(":TIM:SCAL", positive=True),
            scale=preamble.scale,
            offset=preamble.offset,
            timestamps_s=np.cumsum(steps_s) if len(times_s) == shots > 1 else None,
        )

    def _preamble(self) -> _SiglentPreamble:
        self.panel.set(":WAV:WIDT", self._width)
        self.panel.set(":WAV:STAR", 0)
        preamble = _SiglentPreamble(self.link.query_block(":WAV:PRE?"))
        if preamble.adc_bits > 8 and self._width == "BYTE":
            self._width = "WORD"
            return self._preamble()
        return preamble

    def _checked_frames(self, preamble: _SiglentPreamble, left: int) -> int:
        if preamble.captured == self.segments and 0 < preamble.frames <= left:
            return int(preamble.frames)
        self._sequence_failures += 1
        if self._sequence_failures == 2:
            text = "the scope's sequences cannot be read, so shots are taken singly"
            self.warn(Finding(text, "no-segments"))
        raise TransientError(
            f"the preamble counts {preamble.frames} of {preamble.captured} frames, where "
            f"{self.segments} were captured"
        )

    def _read_pages(self, preamble: _SiglentPreamble, frames: int) -> bytearray:
        width = int(preamble.dtype[-1])
        size = frames * preamble.points * width
        block = bytearray()
        while len(block) < size:
            if block:
                self.link.write(f":WAV:STAR {len(block) // width}")
            page = self.link.query_block(
                ":WAV:DATA?", size=size - len(block), may_count_words=width == 2, line_feeds=2
            )
            # Where a page would start within several frames is not known.
            if not page or len(page) % width or (frames > 1 and len(page) != size):
                self._sequence_failures += frames > 1
                raise TransientError(f"the record ends after {len(block + page)} of {size} bytes")
            block += page
        return block
