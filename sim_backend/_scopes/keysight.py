"""Keysight InfiniiVision 3000T X-Series."""

import math
from typing import Any, ClassVar

import numpy as np

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import EXTERNAL, LINE, Codes, Timebase, pack
from apdbench.sim_backend._scopes.panel import CHANNELS
from apdbench.sim_backend._scopes.scope import SimulatedScope
from apdbench.sim_backend._scpi import Call, ScpiError, block

_RATES = (1.0, 1.25, 2.0, 2.5, 4.0, 5.0)
_MEMORY_POINTS = 4_000_000
_MEASUREMENT_POINTS = 62_500
ASCII = 4


class SimulatedKeysight(SimulatedScope):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3104T,APDSIM,07.30.2019051434"
    number_format, whole_format = "+.8E", "+d"
    block_digits: int | None = 8
    time_steps = None
    power_on: ClassVar = {
        "ch#.scale": 5.0,
        "ch#.limit": False,
        "time.scale": 100e-6,
        "time.reference": 5,
        "time.mode": "MAIN",
        "digitizer": False,
        "rate": 2.5e9,
        "points": 100_000,
        "wire.points": 1000,
        "wire.mode": "NORMal",
        "wire.unsigned": True,
        "wire.big_endian": True,
        "wire.all": False,
    }
    ready: ClassVar = {"time.scale": 40e-9, "time.position": 100e-9}
    _digitizing = False

    def define(self) -> None:
        super().define()
        self.switch("CHANnel#:DISPlay", "ch#.on")
        self.choice("CHANnel#:IMPedance", "ch#.fifty", {"ONEMeg": False, "FIFTy": True})
        self.number("CHANnel#:SCALe", "ch#.scale", (1e-3, 500), "V")
        self.number("CHANnel#:RANGe", "ch#.range", (8e-3, 4000), "V")
        self.number("CHANnel#:OFFSet", "ch#.offset", limits.VOLTS, "V")
        self.choice("CHANnel#:COUPling", "ch#.coupling", "DC AC")
        self.number("CHANnel#:PROBe", "ch#.probe", (1e-3, 1e4))
        self.switch("CHANnel#:INVert", "ch#.invert")
        self.switch("CHANnel#:BWLimit", "ch#.limit")
        self.query("CHANnel#:PROTection", lambda _: "NORM")
        self.number("TIMebase:SCALe", "time.scale", limits.TIME_SCALES, "S")
        self.number("TIMebase:RANGe", "time.range", (2e-9, 1.0), "S")
        self.number("TIMebase:POSition|TIMebase:DELay", "time.position", limits.SECONDS, "S")
        self.choice("TIMebase:REFerence", "time.reference", {"LEFT": 1, "CENTer": 5, "RIGHt": 9})
        self.choice("TIMebase:MODE", "time.mode", "MAIN")
        self._define_acquisition()
        self._define_transfer()
        self.query("SYSTem:ERRor", self.next_error)
        self.setup_as_block("SYSTem:SETup")

    def _define_acquisition(self) -> None:
        self.choice("TRIGger:MODE", "trigger.type", "EDGE GLITch PATTern")
        self.choice("TRIGger:SWEep", "mode", "AUTO NORMal")
        self.channel_choice(
            "TRIGger[:EDGE]:SOURce", "trigger.source", "CHANnel", EXTernal=EXTERNAL, LINE=LINE
        )
        self.choice("TRIGger[:EDGE]:SLOPe", "trigger.rising", {"POSitive": True, "NEGative": False})
        self.add("TRIGger[:EDGE]:LEVel", self._set_level, self._level)
        self.action("TRIGger:FORCe", self.force_trigger)
        self.choice("ACQuire:TYPE", "type", "NORMal AVERage HRESolution PEAK")
        self.whole("ACQuire:COUNt", "averages", (2, 65536))
        self.choice("ACQuire:MODE", "segmented", {"RTIMe": False, "SEGMented": True})
        self.whole("ACQuire:SEGMented:COUNt", "segments", (2, 1000))
        self.whole("ACQuire:SEGMented:INDex", "wire.segment", (1, 1000))
        self.switch("ACQuire:DIGitizer", "digitizer")
        self.number("ACQuire:SRATe[:ANALog]", "rate", (1e3, 5e9))
        self.whole("ACQuire:POINts[:ANALog]", "points", (100, _MEMORY_POINTS))
        self.action("RUN", self.run)
        self.action("STOP", self.stop)
        self.action("SINGle", self.arm)
        self.add("DIGitize", self._digitize)
        self.query("AER", lambda _: self._take_latch("armed_latch"))
        self.query("TER", lambda _: self._take_latch("done_latch"))
        self.query("OPERegister:CONDition", self._condition)

    def _define_transfer(self) -> None:
        self.channel_choice("WAVeform:SOURce", "wire.source", "CHANnel")
        self.choice("WAVeform:FORMat", "wire.width", {"BYTE": 1, "WORD": 2, "ASCii": ASCII})
        self.switch("WAVeform:UNSigned", "wire.unsigned")
        self.choice("WAVeform:BYTeorder", "wire.big_endian", {"MSBFirst": True, "LSBFirst": False})
        self.choice("WAVeform:POINts:MODE", "wire.mode", "NORMal MAXimum RAW")
        self.add("WAVeform:POINts", self._set_points, lambda _: f"{self._preamble()[2]:+d}")
        self.preamble_queries(self._preamble)
        self.query("WAVeform:DATA", self._data, "waveform")
        self.switch("WAVeform:SEGMented:ALL", "wire.all")
        self.query(
            "WAVeform:SEGMented:COUNt", lambda _: f"{self.captured() * self.get('segmented'):+d}"
        )
        self.query("WAVeform:SEGMented:TTAG", lambda _: self._times("TTAG")[self.segment()])
        self.query("WAVeform:SEGMented:XLISt", self._time_list)

    def out_of_range(self) -> None:
        self.report(ScpiError(-222), "clamped")

    def get(self, key: str) -> Any:
        if key in ("rate", "points"):
            return 1 / self.timebase().dt_s if key == "rate" else self.timebase().points
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        rival = {"digitizer": "segmented", "segmented": "digitizer"}.get(key)
        if rival and value and self.get(rival):
            raise ScpiError(-221)
        if key in ("rate", "points") and not self.get("digitizer"):
            raise ScpiError(-221)
        if key == "wire.source":
            super().put(f"ch{value}.on", True)
        elif key == "wire.segment" and value > self.captured():
            raise ScpiError(-222)
        elif key in ("segmented", "segments") and value != self.get(key):
            self.capture = None
        super().put(key, limits.significant(value) if key == "time.scale" else value)

    def timebase(self) -> Timebase:
        on = set(self.channels_on())
        # Two channels of a pair share one converter and its memory.
        sharing = 2 if {1, 2} <= on or {3, 4} <= on else 1
        window_s, depth = self.get("time.range"), _MEMORY_POINTS // sharing // self.segments()
        if self.get("digitizer"):
            rate_hz = limits.step_below(min(self.settings["rate"], 5e9 / sharing), _RATES)
            points = min(self.settings["points"], depth)
        else:
            rate_hz = limits.step_below(min(depth / window_s, 5e9 / sharing), _RATES)
            points = round(window_s * rate_hz)
        before_s = points / rate_hz * self.get("time.reference") / 10
        return Timebase(1 / rate_hz, points, self.get("time.position") - before_s)

    def _level_key(self, source: list[str]) -> str:
        if not source:
            return "trigger.level"
        names = {f"CHANnel{n}": n for n in CHANNELS} | {"EXTernal": EXTERNAL}
        return f"ch{names[self.parse_keyword(source[0], *names)]}.level"

    def _set_level(self, call: Call) -> None:
        level, *source = call.texts(1, 2)
        self.put(self._level_key(source), self.parse_within(level, limits.VOLTS, "V"))

    def _level(self, call: Call) -> str:
        return self.show_number(self.get(self._level_key(call.texts(0, 1))))

    def _digitize(self, call: Call) -> None:
        names = {f"CHANnel{n}": n for n in CHANNELS}
        chosen = [names[self.parse_keyword(text, *names)] for text in call.texts(0, 4)]
        if not (self._digitizing and self.armed):
            for n in CHANNELS if chosen else ():
                self.put(f"ch{n}.on", n in chosen)
            self.arm(may_auto_trigger=True)
        self._digitizing = True
        self.wait_for_capture()
        self._digitizing = False

    def _take_latch(self, latch: str) -> str:
        self.waiting()
        was_set = getattr(self, latch) or (self.running and self.is_triggered())
        setattr(self, latch, False)
        return self.show_whole(int(was_set))

    def _condition(self, _: Call) -> str:
        waiting = self.waiting()
        return self.show_whole(4096 + 32 * waiting + 8 * (waiting or self.running))

    def _set_points(self, call: Call) -> None:
        if call.text[:1].isalpha() and self.parse_keyword(call.text, "MAXimum", "NORMal", "RAW"):
            self.put("wire.points", _MEMORY_POINTS)
        else:
            self.put("wire.points", round(self.parse_within(call.text, (100, 8_000_000))))

    def _stride(self, points: int) -> int:
        most = self.get("wire.points")
        if self.get("wire.mode") == "NORMal" or self.running:
            most = min(most, _MEASUREMENT_POINTS)
        return max(1, math.ceil(points / most))

    def _preamble(self) -> list[float]:
        source, width = self.get("wire.source"), self.get("wire.width")
        if self.captured() and source in self.record().inputs:
            capture = self.record()
            timebase, channel = capture.timebase, capture.inputs[source]
            start_s = float(capture.start_s[self.segment()])
        else:
            timebase, channel = self.timebase(), self.input(source)
            start_s = timebase.t0_s
        stride, word = self._stride(timebase.points), 256 if width == 1 else 1
        kind = ["NORMal", "PEAK", "AVERage", "HRESolution"].index(self.get("type"))
        form, points = {1: 0, 2: 1, ASCII: 4}[width], math.ceil(timebase.points / stride)
        middle = 32768 // word * self.get("wire.unsigned")
        volts = (channel.volts_per_word * word, float(channel.centre_v), middle)
        return [form, kind, points, self.averages(), timebase.dt_s * stride, start_s, 0, *volts]

    def _data(self, _: Call) -> bytes:
        source, width = self.get("wire.source"), self.get("wire.width")
        capture = self.record(source)
        words = capture.words(source)[:, :: self._stride(capture.timebase.points)]
        if not self.get("wire.all"):
            words = words[self.segment()]
        elif self.faults.strikes("repeated-segments"):
            words = words[[self.segment()] * len(words)]
        if width == ASCII:
            volts = capture.inputs[source].volts(words.ravel())
            payload = ",".join(f"{v: .5e}" for v in volts).encode()
        else:
            payload = self.encode(words)
        return b"#0" + payload if self.streams() else self.data_block(payload)

    def encode(self, words: Codes) -> bytes:
        # Code 0 would be a hole. Code 1 and the highest one mean clipped.
        words = np.where(words >= 32512, 32767, np.maximum(words, -32512))
        signed, big_endian = not self.get("wire.unsigned"), self.get("wire.big_endian")
        return pack(words, self.get("wire.width"), signed=signed, big_endian=big_endian)

    def streams(self) -> bool:
        return self.faults.strikes("indefinite-block")

    def _times(self, kind: str) -> list[str]:
        capture = self.record()
        tags_s = capture.clock_s - capture.clock_s[0]
        times_s = tags_s * (kind != "RELXorigin") + capture.start_s * (kind != "TTAG")
        return [f"{t:+.14E}" for t in times_s.tolist()]

    def _time_list(self, call: Call) -> bytes:
        kind = self.parse_keyword(call.text, "TTAG", "RELXorigin", "ABSXorigin")
        return block(",".join(self._times(kind)).encode(), self.block_digits)
