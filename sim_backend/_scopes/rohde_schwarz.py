"""Rohde & Schwarz RTO."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import EXTERNAL, Timebase, Trigger, pack
from apdbench.sim_backend._scopes.scope import SimulatedScope
from apdbench.sim_backend._scpi import Call, ScpiError

_CONVERTER_RATE_HZ = 10e9
_RECORDS = (1000, limits.MEMORY_POINTS)
_COUPLINGS = {"DC": ("DC", True), "DCLimit": ("DC", False), "AC": ("AC", False)}
_FORMATS = {"ASCii,0": 0, "ASCii": 0, "REAL,32": 4, "REAL": 4, "INT,8": 1, "INT,16": 2}
SLOPES = {"POSitive": True, "NEGative": False}
TYPES = "EDGE ANEDge GLITch WIDTh RUNT"
_WAVEFORM = "CHANnel#[:WAVeform[1]]"


class SimulatedRohdeSchwarz(SimulatedScope):
    """Its digital trigger places the samples, so they have no sub-sample offset."""

    identity = "Rohde&Schwarz,RTO,1329.7002k44/APDSIM,4.70.1.0"
    number_format = ".12G"
    block_digits = time_steps = None
    phase = "none"
    has_analog_edge = has_external_slope = True
    wait = SimulatedScope.wait_for_capture
    divisions, words_per_division = 10, 253 * 256 / 10
    power_on: ClassVar = {
        "ch#.scale": 0.05,
        "ch#.power_ohms": 50.0,
        "ch#.bandwidth": "FULL",
        "ch#.decimation": "SAMPle",
        "ch#.arithmetic": "OFF",
        "time.scale": 10e-9,
        "time.percent": 50.0,
        "points": 1000,
        "keep": "RESolution",
        "segments": 1,
        "most_segments": False,
        "external_rising": True,
        "wire.width": 0,
        "wire.big_endian": False,
        "wire.times": False,
        "wire.all_channels": False,
        "wire.logging": False,
        "wire.history": False,
        "wire.display": False,
    }
    ready: ClassVar = {"time.scale": 40e-9, "time.position": 100e-9, "trigger.type": "ANEDge"}

    def define(self) -> None:
        super().define()
        self.query("DIAGnostic:SERVice:WFAModel", lambda _: "RTO2044")
        self.switch("SYSTem:DISPlay:UPDate", "wire.display")
        self.query("SYSTem:ERRor[:NEXT]", self.next_error)
        self.query("SYSTem:ERRor:ALL", self._all_errors)
        self.query("SYSTem:ERRor:COUNt", lambda _: str(len(self.errors)))
        self.setup_as_block("SYSTem:SET")
        self.switch("CHANnel#:STATe", "ch#.on")
        self.number("CHANnel#:SCALe", "ch#.scale", (1e-3, 10), "V")
        self.number("CHANnel#:RANGe", "ch#.range", (1e-2, 100), "V")
        self.number("CHANnel#:POSition", "ch#.position", (-5, 5))
        self.number("CHANnel#:OFFSet", "ch#.offset", limits.VOLTS, "V")
        self.choice("CHANnel#:COUPling", "ch#.input", _COUPLINGS)
        self.number("CHANnel#:IMPedance", "ch#.power_ohms", (0.1, 1e5))
        self.switch("CHANnel#:INVert", "ch#.invert")
        self.choice("CHANnel#:BANDwidth", "ch#.bandwidth", "FULL B800 B200 B20")
        self.choice(f"{_WAVEFORM}:TYPE", "ch#.decimation", "SAMPle PDETect HRESolution RMS")
        self.choice(f"{_WAVEFORM}:ARIThmetics", "ch#.arithmetic", "OFF ENVelope AVERage")
        self._define_acquisition()
        self._define_transfer()

    def _define_acquisition(self) -> None:
        self.number("TIMebase:SCALe", "time.scale", limits.TIME_SCALES, "S")
        self.number("TIMebase:RANGe", "time.range", (2e-9, 1.0), "S")
        self.number("TIMebase:HORizontal:POSition", "time.position", limits.SECONDS, "S")
        self.number("TIMebase:REFerence", "time.percent", (0, 100))
        self.query("TIMebase:DIVisions", lambda _: "10")
        self.choice("ACQuire:POINts:AUTO", "keep", "RESolution RECLength")
        self.whole("ACQuire:POINts[:VALue]", "points", _RECORDS)
        self.number("ACQuire:SRATe", "rate", (2, 20e12))
        self.number("ACQuire:RESolution", "resolution", (1e-15, 0.5), "S")
        self.query("ACQuire:POINts:ARATe", lambda _: self.show_number(_CONVERTER_RATE_HZ))
        self.whole("ACQuire:COUNt", "segments", (1, 16_777_215))
        self.switch("ACQuire:SEGMented:STATe", "segmented")
        self.switch("ACQuire:SEGMented:MAX", "most_segments")
        self.query("ACQuire:CURRent|ACQuire:AVAilable", self._progress_count)
        self.define_trigger()
        self.action("RUN|RUNContinous", self.run)
        self.action("SINGle|RUNSingle", lambda: self.arm(may_auto_trigger=True))
        self.action("STOP", self.stop)
        self.query("STATus:OPERation:CONDition", self._condition)

    def define_trigger(self) -> None:
        trigger = "TRIGger[1]"
        self.define_source(f"{trigger}:SOURce[:SELect]", "CHANnel")
        self.choice(f"{trigger}:TYPE", "trigger.type", TYPES)
        self.choice(f"{trigger}:MODE", "mode", "AUTO NORMal")
        self.number(f"{trigger}:LEVel#[:VALue]", "ch#.level", limits.VOLTS, "V")
        self.number(f"{trigger}:LEVel5[:VALue]", "ch0.level", limits.VOLTS, "V")
        self.choice(f"{trigger}:EDGE:SLOPe", "trigger.rising", SLOPES)
        self.choice(f"{trigger}:ANEDge:SLOPe", "external_rising", SLOPES)
        self.action(f"{trigger}:FORCe", self.force_trigger)

    def define_source(self, spelling: str, prefix: str) -> None:
        self.channel_choice(spelling, "trigger.source", prefix, EXTernanalog=EXTERNAL)

    def _define_transfer(self) -> None:
        self.choice("FORMat[:DATA]", "wire.width", _FORMATS)
        self.choice("FORMat:BORDer", "wire.big_endian", {"LSBFirst": False, "MSBFirst": True})
        self.switch("EXPort:WAVeform:INCXvalues", "wire.times")
        self.switch("EXPort:WAVeform:MULTichannel", "wire.all_channels")
        self.switch("EXPort:WAVeform:DLOGging", "wire.logging")
        self.switch(f"{_WAVEFORM}:HISTory[:STATe]", "wire.history")
        self.whole(f"{_WAVEFORM}:HISTory:CURRent", "wire.age", (-limits.MOST_SEGMENTS, 0))
        self.query(f"{_WAVEFORM}:HISTory:TSRelative", self.relative_time)
        self.query(f"{_WAVEFORM}:DATA:HEADer", self._header, "preamble")
        self.query(f"{_WAVEFORM}:DATA[:VALues]", self._data, "waveform")

    def get(self, key: str) -> Any:
        match key:
            case "rate":
                return self.get("points") / self.get("time.range")
            case "resolution":
                return 1 / self.get("rate")
            case "wire.age":
                return self.segment() + 1 - self.captured()
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        if key == "trigger.source" and self.has_analog_edge:
            if value == EXTERNAL or self.get("trigger.type") == "ANEDge":
                super().put("trigger.type", "ANEDge" if value == EXTERNAL else "EDGE")
        elif key == "trigger.type" and self.has_analog_edge:
            if (value == "ANEDge") != (self.get("trigger.source") == EXTERNAL):
                raise ScpiError(-221)
        elif key == "wire.age":
            if value + self.captured() < 1:
                raise ScpiError(-222)
            key, value = "wire.segment", value + self.captured()
        elif key == "time.scale":
            rate_hz = self.get("rate")
            super().put(key, limits.significant(value, 6))
            return self.put("rate", rate_hz) if self.get("keep") == "RESolution" else None
        elif key in ("rate", "resolution"):
            rate_hz = value if key == "rate" else 1 / value
            points = 2 * round(rate_hz * self.get("time.range") / 2)
            key, value = "points", min(max(points, _RECORDS[0]), _RECORDS[1])
        super().put(key, value)

    def trigger(self) -> Trigger:
        trigger = super().trigger()
        if trigger.source == EXTERNAL and self.has_external_slope:
            return replace(trigger, rising=self.get("external_rising"))
        return trigger

    def segments(self) -> int:
        if self.running:
            return 1
        most = min(limits.MEMORY_POINTS // self.get("points"), limits.MOST_SEGMENTS)
        wants_most = self.get("segmented") and self.get("most_segments")
        return int(most if wants_most else min(most, self.get("segments")))

    def timebase(self) -> Timebase:
        rate_hz, window_s = self.get("rate"), self.get("time.range")
        t0_s = self.get("time.position") - window_s * self.get("time.percent") / 100
        interpolation = min(max(round(rate_hz / _CONVERTER_RATE_HZ), 1), 64)
        return Timebase(1 / rate_hz, self.get("points"), t0_s, interpolation)

    def _all_errors(self, call: Call) -> str:
        return ",".join(self.next_error(call) for _ in range(max(len(self.errors), 1)))

    def _condition(self, _: Call) -> str:
        waiting = self.waiting()
        return str(8 * waiting + 16 * (waiting or self.running))

    def _progress_count(self, _: Call) -> str:
        return "0" if self.waiting() else str(self.captured())

    def relative_time(self, _: Call) -> str:
        clock_s = self.record().clock_s
        return self.show_number(clock_s[self.segment()] - clock_s[-1])

    def points_sent(self, channel: int) -> int:
        return self.record(channel).timebase.points

    def _header(self, call: Call) -> str:
        dt_s, _, t0_s, _ = self.record(call.n).timebase
        points = self.points_sent(call.n)
        return f"{self.show_number(t0_s)},{self.show_number(t0_s + points * dt_s)},{points},1"

    def _data(self, call: Call) -> str | bytes:
        capture, width = self.record(call.n), self.get("wire.width")
        span = [round(self.parse_within(text, (0, 1e9))) for text in call.texts(0, 2)]
        samples = slice(span[0], sum(span)) if span[1:] else slice(self.points_sent(call.n))
        all_logged = self.get("wire.logging") and self.get("segmented")
        segments = slice(None) if all_logged else slice(self.segment(), self.segment() + 1)
        channels = list(capture.inputs) if self.get("wire.all_channels") else [call.n]
        columns = [capture.words(n)[segments, samples] for n in channels]
        big_endian = self.get("wire.big_endian")
        if width in (1, 2):
            return self.data_block(pack(np.stack(columns, axis=-1), width, big_endian=big_endian))
        values = [capture.inputs[n].volts(w) for n, w in zip(channels, columns, strict=True)]
        if self.get("wire.times"):
            dt_s, points, t0_s, _ = capture.timebase
            t_s = (t0_s + dt_s * np.arange(points))[samples]
            values.insert(0, np.broadcast_to(t_s, values[0].shape))
        table = np.stack(values, axis=-1).ravel()
        if not width:
            return ",".join(f"{value:.7G}" for value in table)
        return self.data_block(table.astype(">f4" if big_endian else "<f4").tobytes())
