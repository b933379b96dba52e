"""Rohde & Schwarz RTO, RTE, RTP and MXO with their history, and RTB and RTM by single shots."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Shots
from apdbench.instrument._drivers.bench_scope import Dialect, UnlatchedScope, as_codes, stacked
from apdbench.instrument._link import Identity, Link, TimebaseSetup, numbers, same_value, unexpected

_RTO = Dialect(
    run="RUN",
    stop="STOP",
    display="CHAN{n}:STAT",
    scale="CHAN{n}:SCAL",
    offset="CHAN{n}:OFFS",
    position="CHAN{n}:POS",
    divisions=10,
    coupling="CHAN{n}:COUP",
    # CHANn:IMPedance only feeds the scope's power calculations.
    impedance="CHAN{n}:COUP",
    impedances=("DC", "DCL"),
    terminations=(("DCL", 1e6, "DC"), ("DC", 50.0, "DC"), ("AC", 1e6, "AC")),
    sample_rate="ACQ:SRAT",
    delay="TIM:HOR:POS",
    edge_mode=("TRIG1:TYPE", "EDGE"),
    trigger_source="TRIG1:SOUR",
    trigger_level="TRIG1:LEV{n}",
    trigger_slope="TRIG1:EDGE:SLOP",
    external_slope="TRIG1:ANED:SLOP",
    auto_trigger=("TRIG1:MODE", "AUTO"),
    # Each segment costs a few queries.
    most_segments=250,
)
_MXO = replace(
    _RTO,
    edge_mode=("TRIG:EVEN1:TYPE", "EDGE"),
    trigger_source="TRIG:EVEN1:SOUR",
    trigger_level="TRIG:EVEN1:LEV{n}",
    external_level="TRIG:ANED:LEV",
    trigger_slope="TRIG:EVEN1:EDGE:SLOP",
    external_slope=None,
    auto_trigger=("TRIG:MODE", "AUTO"),
    channel_word="C{n}",
)
_RTB = replace(
    _RTO,
    delay="TIM:POS",
    edge_mode=("TRIG:A:TYPE", "EDGE"),
    trigger_source="TRIG:A:SOUR",
    trigger_level="TRIG:A:LEV{n}",
    trigger_slope="TRIG:A:EDGE:SLOP",
    external_slope=None,
    auto_trigger=("TRIG:A:MODE", "AUTO"),
    channel_word="CH{n}",
    most_segments=1,
)
_FAMILIES = {"RTO": _RTO, "RTE": _RTO, "RTP": _RTO, "MXO": _MXO, "RTB": _RTB, "RTM": _RTB}
_CODES_ON_SCREEN = 253 * 256
_MEASURING = 1 << 4


class RohdeSchwarz(UnlatchedScope):
    identities = f"ROHDE.*,({'|'.join(_FAMILIES)})"

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self.dialect = _FAMILIES.get(identity.model.upper()[:3], _RTO)
        self._completed = False
        self._found_extents: dict[str, str] = {}
        self._status_works: bool | None = None
        # Only the RTO's integer scaling is documented, and even that is compared with volts.
        self._codes_work: bool | None = None if self.dialect is _RTO else False

    def prepare(self) -> None:
        super().prepare()
        self.panel.require("FORM:BORD", "LSBF")
        if self.dialect is _RTO:
            # Otherwise times, or other channels, come interleaved with the samples.
            self.panel.require("EXP:WAV:INCX", "OFF")
            self.panel.require("EXP:WAV:MULT", "OFF")

    def set_input(
        self, channel: int, range_v: float | None, offset_v: float | None, fifty_ohm: bool | None
    ) -> None:
        super().set_input(channel, range_v, offset_v, fifty_ohm)
        if self.dialect is _MXO:
            self.keep_single_shots("ACQ:TYPE", "SAMP")
        else:
            self.keep_single_shots(f"CHAN{channel}:TYPE", "SAMP")
            self.keep_single_shots(f"CHAN{channel}:ARIT", "OFF")

    def restore(self, *, run: bool) -> list[str]:
        for header, extent in reversed(self._found_extents.items()):
            self.link.write(f"{header} {extent}")
        return super().restore(run=run)

    def set_source_word(self, word: str) -> None:
        if self.dialect is _RTB or not (mode := self.dialect.edge_mode) or not self.has(mode[0]):
            return super().set_source_word(word)
        # The external input has a type of its own, which exists only once it is the source.
        self.panel.read(mode[0])
        self.panel.set(self.dialect.trigger_source, word)
        is_external = self.read_source_word().upper().startswith("EXT")
        self.panel.require(mode[0], "ANED" if is_external else "EDGE")

    def read_timebase(self) -> TimebaseSetup:
        before = self.panel.number("TIM:REF") / 100 if self.has("TIM:REF") else 0.5
        return self.timebase_over(self.panel.number("TIM:RANG", positive=True), before)

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        if self.dialect is not _RTB:
            mode = ("ACQ:POIN:AUTO", "RES") if self.dialect is _RTO else ("ACQ:SRAT:MODE", "MAN")
            self.panel.read("ACQ:SRAT")
            self.panel.set(*mode)
        self.panel.set("TIM:RANG", points / sample_rate_hz)
        if self.dialect is not _RTB:
            self.panel.set("ACQ:SRAT", sample_rate_hz)

    def set_segments(self, count: int) -> int:
        self.panel.require(self.dialect.auto_trigger[0], "NORM")
        if self.dialect is _RTB:
            self.keep_single_shots("ACQ:TYPE", "REFR")
            self.panel.set("ACQ:NSIN:COUN", 1)
            return 1
        self.panel.require("ACQ:SEGM:STAT", "ON" if count > 1 else "OFF")
        if count > 1:
            self.panel.require("ACQ:SEGM:MAX", "OFF")
        return self.set_count("ACQ:COUN", count)

    def start(self) -> None:
        self.link.query("*OPC?")
        if self._status_works is None and self.dialect is not _RTB:
            # The register is believed only if it shows this stopped scope as stopped.
            self._status_works = self.running() is False
        self.link.query("*ESR?")
        self._completed = False
        self.link.write("SING;*OPC")

    def running(self) -> bool | None:
        if self.dialect is _RTB:
            return self.link.query("ACQ:STAT?").upper().startswith("RUN")
        if self._status_works is False or not self.has("STAT:OPER:COND"):
            return None
        return bool(round(self.link.query_number("STAT:OPER:COND?")) & _MEASURING)

    def busy(self) -> bool:
        if self.dialect is _RTB:
            return bool(self.running())
        return self.link.query_number("ACQ:CURR?") < self.segments

    def surely_armed(self) -> bool:
        self._completed |= bool(round(self.link.query_number("*ESR?")) & 1)
        return (self._completed and not self.busy()) or super().surely_armed()

    def finished(self) -> bool:
        # The last trigger is counted before its record has been processed.
        return super().finished() and bool(self.link.query("*OPC?"))

    def fetch(self, channel: int, shots: int) -> Shots:
        if self.dialect is _RTB:
            self._select_whole_memory(f"CHAN{channel}:DATA:POIN")
        history = f"CHAN{channel}:HIST" if self.dialect is _RTO else "ACQ:HIST"
        if self.segments > 1:
            self._show_history(f"{history}:STAT")
        setup = self.read_input(channel)
        scale = setup.range_v / _CODES_ON_SCREEN
        if self._codes_work is None:
            self._codes_work = self._codes_match_volts(channel, scale, setup.offset_v)
        dtype = self._select_format(integers=self._codes_work)
        rows, starts_s, stamps_s = [], [], []
        for index in self.budget.segments(shots):
            if self.segments > 1:
                self.link.write(f"{history}:CURR {index + 1 - self.segments}")
                self.link.query("*OPC?")
                stamps_s.append(self.link.query_number(f"{history}:TSR?"))
            start_s, span_s, points = self._header(channel)
            rows.append(self._samples(channel, dtype, points))
            starts_s.append(start_s)
        return Shots(
            stacked(rows),
            self._interval_s(span_s, points),
            t0_s=starts_s[0],
            scale=scale if self._codes_work else 1.0,
            offset=setup.offset_v if self._codes_work else 0.0,
            timestamps_s=np.array(stamps_s) if stamps_s else None,
            start_offsets_s=np.array(starts_s) - starts_s[0] if len(set(starts_s)) > 1 else None,
        )

    def _select_whole_memory(self, header: str) -> None:
        # It is set by a word but answers with a count, so the word is found by trying each.
        if header not in self._found_extents:
            count = self.link.query(f"{header}?")
            for extent in ("DEF", "DMAX", "MAX"):
                self._found_extents[header] = extent
                self.link.write(f"{header} {extent}")
                if self.link.query(f"{header}?") == count:
                    break
        self.link.write(f"{header} MAX")

    def _show_history(self, header: str) -> None:
        # The channels share one state, which must be remembered only under the first's name.
        if self.has(header) and same_value(self.link.query(f"{header}?"), "OFF"):
            self.panel.set(header, "ON")

    def _codes_match_volts(self, channel: int, scale: float, offset_v: float) -> bool:
        points = self._header(channel)[2]
        codes, volts = (
            self._samples(channel, self._select_format(integers=integers), points)
            for integers in (True, False)
        )
        return bool(np.abs(codes * scale + offset_v - volts).max() < 16 * scale)

    def _select_format(self, *, integers: bool) -> str:
        self.panel.require("FORM", "INT,16" if integers else "REAL,32")
        return "<i2" if integers else "<f4"

    def _header(self, channel: int) -> tuple[float, float, int]:
        query = f"CHAN{channel}:DATA:HEAD?"
        reply = self.link.query(query)
        start_s, stop_s, points, values_per_sample = numbers(reply, query, 4)
        if stop_s <= start_s or points < 2 or values_per_sample != 1:
            raise unexpected(reply, query)
        return start_s, stop_s - start_s, round(points)

    def _samples(self, channel: int, dtype: str, points: int) -> NDArray[Any]:
        block = self.link.query_block(f"CHAN{channel}:DATA?", size=points * int(dtype[-1]))
        return as_codes(block, dtype, 1, points)

    def _interval_s(self, span_s: float, points: int) -> float:
        # The manuals leave open whether the span ends at the last sample or after it.
        nominal_s = 1 / self.sample_rate_hz()
        if any(math.isclose(span_s / n, nominal_s, rel_tol=1e-4) for n in (points, points - 1)):
            return nominal_s
        return span_s / points
