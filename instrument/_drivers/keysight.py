"""Keysight and Agilent InfiniiVision, with segmented memory."""

from dataclasses import replace

import numpy as np

from apdbench.analysis._core import Floats, Shots
from apdbench.instrument._drivers.bench_scope import BenchScope, as_codes, stacked
from apdbench.instrument._link import InstrumentError, TimebaseSetup, numbers, unexpected

_RUNNING, _OVERLOAD = 1 << 3, 1 << 11
_PEAK_DETECT, _AVERAGE = 1, 2
# How far across the screen the time reference lies.
_REFERENCES = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}


class Keysight(BenchScope):
    identities = r"(KEYSIGHT|AGILENT).*,((DSO|MSO|EDU)-?X ?[1-6]\d{3}|HD3|[DM]SO7\d{3}[AB])"
    hole_code = 0
    _armed = False
    _bulk_works: bool | None = None

    def prepare(self) -> None:
        super().prepare()
        self.panel.set(":WAV:FORM", "WORD")
        self.panel.require(":WAV:UNS", "1")
        self.panel.require(":WAV:BYT", "LSBF")

    def read_timebase(self) -> TimebaseSetup:
        span_s = self.panel.number(":TIM:RANG", positive=True)
        return self.timebase_over(span_s, self._share_before())

    def _share_before(self) -> float:
        return _REFERENCES.get(self.panel.read(":TIM:REF")[:4], 0.5)

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        # The scope chooses its own rate for the span.
        self.panel.set(":TIM:RANG", points / sample_rate_hz)

    def set_start(self, start_s: float) -> None:
        self.panel.require(":TIM:REF", "CENT")
        super().set_start(start_s)

    def set_segments(self, count: int) -> int:
        self._keep_to_triggers()
        # Segmented memory is an option on older models.
        if count > 1 and self.panel.set(":ACQ:MODE", "SEGM").upper().startswith("SEGM"):
            return self.set_count(":ACQ:SEGM:COUN", count)
        self.panel.require(":ACQ:MODE", "RTIM")
        return 1

    def _keep_to_triggers(self) -> None:
        self.keep_single_shots(":ACQ:TYPE", "NORM")
        self.panel.set(":TRIG:SWE", "NORM")

    def start(self) -> None:
        self.link.query("*OPC?")
        # Reading clears these latches.
        self.link.query(":AER?")
        self.link.query(":TER?")
        self._armed = False
        self.link.write(":SING")

    def finished(self) -> bool:
        self._armed = self._armed or self.link.query_number(":AER?") == 1
        if not self._armed or self.running():
            return False
        if self.segments == 1:
            return self.link.query_number(":TER?") == 1
        return self.progress() == self.segments

    def progress(self) -> int | None:
        return round(self.link.query_number(":WAV:SEGM:COUN?")) if self._armed else 0

    def running(self) -> bool:
        condition = round(self.link.query_number(":OPER:COND?"))
        if condition & _OVERLOAD and self._armed:
            raise InstrumentError(
                f"a 50 Ω input of {self.identity} is overloaded: reduce the signal, then set the "
                "input's impedance again",
                code="input-overloaded",
            )
        return bool(condition & _RUNNING)

    def fetch(self, channel: int, shots: int) -> Shots:
        self._select(channel)
        if self.segments == 1:
            self._set_bulk(False)
            return replace(self._read(1), start_offsets_s=np.zeros(1))
        if self._bulk_works is not False and (bulk := self._read_bulk(shots)) is not None:
            return bulk
        return self._read_one_by_one(shots)

    def _select(self, channel: int) -> None:
        self.panel.require(":WAV:SOUR", f"CHAN{channel}")
        self.panel.require(":WAV:POIN:MODE", "RAW")
        self.panel.send(":WAV:POIN", "MAX")

    def _read_bulk(self, shots: int) -> Shots | None:
        if not self._set_bulk(True):
            return None
        record = self._read(shots)
        stamps_s, starts_s = self._list("TTAG", shots), self._list("RELX", shots)
        if self._bulk_works is None and shots > 1:
            # Some firmware fills a bulk transfer with copies of one segment.
            self._set_bulk(False)
            self._bulk_works = all(
                np.array_equal(self._read_segment(index).codes[0], record.codes[index])
                for index in (0, shots - 1)
            )
            if not self._bulk_works:
                return None
        if stamps_s is None:
            stamps_s = np.array([self._time_tag(index) for index in self.budget.segments(shots)])
            record = record[: len(stamps_s)]
            starts_s = None if starts_s is None else starts_s[: len(stamps_s)]
        return _timed(record, stamps_s, starts_s)

    def _read_one_by_one(self, shots: int) -> Shots:
        self._set_bulk(False)
        records, stamps_s = [], []
        for index in self.budget.segments(shots):
            records.append(self._read_segment(index))
            stamps_s.append(self.link.query_number(":WAV:SEGM:TTAG?"))
        record = replace(records[-1], codes=stacked([each.codes for each in records]))
        return _timed(record, np.array(stamps_s), np.array([each.t0_s for each in records]))

    def _set_bulk(self, on: bool) -> bool:
        # A scope that has never been segmented needs no probing.
        if (self.segments == 1 and self._bulk_works is None) or not self.has(":WAV:SEGM:ALL"):
            return False
        return self.panel.set(":WAV:SEGM:ALL", int(on)) in ("1", "ON")

    def _read_segment(self, index: int) -> Shots:
        self.link.write(f":ACQ:SEGM:IND {index + 1}")
        return self._read(1)

    def _time_tag(self, index: int) -> float:
        self.link.write(f":ACQ:SEGM:IND {index + 1}")
        return self.link.query_number(":WAV:SEGM:TTAG?")

    def _list(self, kind: str, shots: int) -> Floats | None:
        query = f":WAV:SEGM:XLIS? {kind}"
        block = self.optional(query, lambda: self.link.query_block(query))
        if block is None:
            return None
        return np.array(numbers(block.decode("latin-1").strip(", \n"), query, shots))

    def _read(self, shots: int) -> Shots:
        reply = self.link.query(":WAV:PRE?")
        form, kind, points, _, dt_s, x_origin, x_ref, scale, y_origin, y_ref = numbers(
            reply, ":WAV:PRE?", 10
        )
        if form not in (0, 1) or kind in (_PEAK_DETECT, _AVERAGE) or min(points, dt_s) <= 0:
            raise unexpected(reply, ":WAV:PRE?")
        width = int(form) + 1
        block = self.link.query_block(":WAV:DATA?", size=shots * int(points) * width)
        # Words are left-justified, so the byte's codes for clipping move up with them.
        unit = 256 ** (width - 1)
        return Shots(
            as_codes(block, f"<u{width}", shots, int(points)),
            dt_s,
            t0_s=x_origin - x_ref * dt_s,
            scale=scale,
            offset=y_origin - y_ref * scale,
            clip_codes=(unit, 255 * unit),
        )


def _timed(record: Shots, stamps_s: Floats, starts_s: Floats | None) -> Shots:
    offsets_s = None if starts_s is None else starts_s - record.t0_s
    plausible = offsets_s is not None and np.abs(offsets_s).max() <= 2 * record.dt_s
    return replace(record, timestamps_s=stamps_s, start_offsets_s=offsets_s if plausible else None)
