"""Siglent SDS2000X HD."""

import math
import struct
import time
from typing import Any, ClassVar

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import EXTERNAL, LINE, Timebase, pack
from apdbench.sim_backend._scopes.scope import SimulatedScope
from apdbench.sim_backend._scopes.wavedesc import descriptor
from apdbench.sim_backend._scpi import Call, ScpiError, block

_TOP_RATE_HZ = 2e9
_FASTEST_POLL_S = 1e-3
_PAGE_POINTS = 1_000_000
_DEPTHS = {"10k": 10_000, "100k": 100_000, "1M": 1_000_000, "10M": limits.MEMORY_POINTS}
_TIME_SCALES = [float(f"{m}e{power}") for power in range(-10, 0) for m in (1, 2, 5)][1:]


class SimulatedSiglent(SimulatedScope):
    identity = "Siglent Technologies,SDS2504X HD,APDSIM,2.5.1.2.2.5"
    number_format = ".2E"
    switch_words, long_keywords = ("OFF", "ON"), True
    waveform_terminator = b"\n\n"
    phase = "hidden"
    bits, words_per_division, offset_sign = 12, 7680.0, -1
    power_on: ClassVar = {
        "ch#.limit": "FULL",
        "management": "AUTO",
        "resolution": "10Bits",
        "rate": _TOP_RATE_HZ,
        "depth": 1_000_000,
        "wire.start": 0,
        "wire.stride": 1,
        "wire.points": 0,
        "wire.frames": (0, 1),
        "wire.big_endian": False,
    }
    ready: ClassVar = {"time.scale": 50e-9, "time.position": 100e-9}
    _last_poll = -math.inf

    def define(self) -> None:
        super().define()
        self.switch("CHANnel#:SWITch", "ch#.on")
        self.choice("CHANnel#:IMPedance", "ch#.fifty", {"ONEMeg": False, "FIFTy": True})
        self.number("CHANnel#:SCALe", "ch#.scale", (5e-4, 1e3))
        self.number("CHANnel#:OFFSet", "ch#.offset", limits.VOLTS)
        self.choice("CHANnel#:COUPling", "ch#.coupling", "DC AC GND")
        self.setting("CHANnel#:PROBe", "ch#.probe", self._parse_probe, self.show_number)
        self.switch("CHANnel#:INVert", "ch#.invert")
        self.choice("CHANnel#:BWLimit", "ch#.limit", "FULL 20M 200M")
        self.number("TIMebase:SCALe", "time.scale", limits.TIME_SCALES)
        self.number("TIMebase:DELay", "time.position", limits.SECONDS)
        self._define_acquisition()
        self._define_transfer()
        self.query("SYSTem:ERRor", self.next_error)
        self.add("SAVE:SETup", lambda call: self.save_slot(self._slot(call)))
        self.add("RECall:SETup", lambda call: self.recall_slot(self._slot(call)))

    def _define_acquisition(self) -> None:
        self.choice("ACQuire:TYPE", "type", "NORMal PEAK")
        self.choice("ACQuire:MMANagement", "management", "AUTO FSRate FMDepth")
        self.choice("ACQuire:RESolution", "resolution", "8Bits 10Bits")
        self.choice("ACQuire:MDEPth", "depth", _DEPTHS)
        self.number("ACQuire:SRATe", "rate", (1e3, _TOP_RATE_HZ))
        self.query("ACQuire:POINts", lambda _: self.show_number(self.timebase().points))
        self.switch("ACQuire:SEQuence", "segmented")
        self.whole("ACQuire:SEQuence:COUNt", "segments", (2, limits.MOST_SEGMENTS))
        self.query("ACQuire:NUMAcq", lambda _: str(self.captured()))
        self.choice("TRIGger:TYPE", "trigger.type", "EDGE PULSe SLOPe")
        self.channel_choice("TRIGger:EDGE:SOURce", "trigger.source", "C", EX=EXTERNAL, LINE=LINE)
        self.choice("TRIGger:EDGE:SLOPe", "trigger.rising", {"RISing": True, "FALLing": False})
        self.number("TRIGger:EDGE:LEVel", "trigger.level", limits.VOLTS)
        self.choice("TRIGger:MODE", "mode", "AUTO NORMal SINGle FTRIG")
        self.action("TRIGger:RUN", lambda: self.put("mode", self.get("mode")))
        self.action("TRIGger:STOP", self.stop)
        self.query("TRIGger:STATus", self._status)
        self.query("INR", lambda _: str(self.take_state_changes()))

    def _define_transfer(self) -> None:
        self.channel_choice("WAVeform:SOURce", "wire.source", "C")
        self.choice("WAVeform:WIDTh", "wire.width", {"BYTE": 1, "WORD": 2})
        self.choice("WAVeform:BYTeorder", "wire.big_endian", {"LSB": False, "MSB": True})
        self.whole("WAVeform:STARt", "wire.start", (0, limits.MEMORY_POINTS))
        self.whole("WAVeform:INTerval", "wire.stride", (1, limits.MEMORY_POINTS))
        self.whole("WAVeform:POINt", "wire.points", (0, limits.MEMORY_POINTS))
        self.query("WAVeform:MAXPoint", lambda _: self.show_number(_PAGE_POINTS))
        self.setting("WAVeform:SEQuence", "wire.frames", self._parse_frames, "%d,%d".__mod__)
        self.query("WAVeform:PREamble", self._preamble, "preamble")
        self.query("WAVeform:DATA", self._data, "waveform")

    def _slot(self, call: Call) -> str:
        place, slot = call.texts(2, 2)
        self.parse_keyword(place, "INTernal")
        return slot

    def _parse_probe(self, call: Call) -> float:
        kind, *factor = call.texts(1, 2)
        if self.parse_keyword(kind, "DEFault", "VALue") == "DEFault":
            return 1.0
        return self.parse_within("".join(factor), (1e-6, 1e6))

    def _parse_frames(self, call: Call) -> tuple[int, ...]:
        return tuple(round(self.parse_within(text, (0, 1e6))) for text in call.texts(2, 2))

    def get(self, key: str) -> Any:
        match key:
            case "rate":
                return 1 / self.timebase().dt_s
            case "wire.width" if self.faults.holds("wrong-scale"):
                return 1
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        if key == "mode" and value == "FTRIG":
            return self.force_trigger()
        if key == "rate" and not self.running:
            return
        if key == "mode":
            self.arm() if value == "SINGle" else self.run()
        elif key.endswith((".offset", ".position", ".level")):
            # A reply has three digits, and the scope keeps no more.
            value = float(self.show_number(value))
        super().put(key, value)

    def timebase(self) -> Timebase:
        window_s, fixed = self.get("time.range"), self.get("management") == "FSRate"
        depth = limits.MEMORY_POINTS if fixed else self.get("depth")
        rate_hz = limits.step_below(
            min(self.settings["rate"] if fixed else _TOP_RATE_HZ, depth / window_s)
        )
        points = max(round(window_s * rate_hz), 1)
        return Timebase(1 / rate_hz, points, self.get("time.position") - window_s / 2)

    def segments(self) -> int:
        return min(super().segments(), limits.MEMORY_POINTS // self.timebase().points)

    def _status(self, _: Call) -> str:
        last_poll, self._last_poll = self._last_poll, time.perf_counter()
        if self._last_poll - last_poll < _FASTEST_POLL_S and self.faults.strikes("fast-polling"):
            raise ScpiError(-410)
        return self.status_word("Ready", "Stop", "Trig'd", "Auto")

    def _frames(self) -> range:
        """The frames that the next transfer holds."""
        capture, (chosen, first) = self.record(), self.get("wire.frames")
        if capture.segments == 1:
            return range(1)
        if chosen:
            return range(capture.segments)[chosen - 1 : chosen]
        frames = range(capture.segments)[max(first, 1) - 1 :]
        frames = frames[: max(_PAGE_POINTS // max(capture.timebase.points, 1), 1)]
        return frames[: 2 * len(frames) // 3 + 1] if self.faults.holds("short-page") else frames

    def _preamble(self, call: Call) -> bytes:
        source, width = self.get("wire.source"), self.get("wire.width")
        capture, frames = self.record(source), self._frames()
        channel, probe = capture.inputs[source], self.get(f"ch{source}.probe")
        dt_s, points, t0_s, _ = capture.timebase
        stamped = map(capture.stamp, frames if capture.segments > 1 else ())
        stamps = b"".join(struct.pack(f"<{layout}", *values) for layout, *values in stamped)
        fields: dict[int, tuple[Any, ...]] = {
            16: ("16s", b"WAVEACE"),
            32: ("hh", width - 1, self.get("wire.big_endian")),
            60: ("i", points * len(frames) * width),
            76: ("16s", b"Siglent SDS"),
            116: ("i", points),
            132: ("ii", self.get("wire.start"), self.get("wire.stride")),
            144: ("ii", len(frames), capture.segments),
            156: ("2f", channel.scale_v / probe, -channel.centre_v / probe),
            164: ("f", self.words_per_division),
            # Even one-byte samples come with the 16-bit scale.
            172: ("hh", 8 if self.faults.holds("wrong-scale") else 16, frames.start + 1),
            176: ("f", dt_s),
            180: ("d", t0_s + points * dt_s / 2),
            324: ("h", _TIME_SCALES.index(self.get("time.scale"))),
            326: ("h", ("DC", "AC", "GND").index(channel.coupling)),
            328: ("f", probe),
            344: ("h", source - 1),
        }
        return block(descriptor(fields) + stamps, self.block_digits)

    def _data(self, _: Call) -> bytes:
        source, width, frames = self.get("wire.source"), self.get("wire.width"), self._frames()
        samples = slice(self.get("wire.start"), None, self.get("wire.stride"))
        words = self.record(source).words(source)[frames.start : frames.stop, samples]
        words = words[:, : min(self.get("wire.points") or _PAGE_POINTS, _PAGE_POINTS)]
        if self.captured() == 1 and words.size > 100 and self.faults.holds("short-page"):
            words = words[:, : 2 * words.size // 3]
        reply = self.data_block(pack(words, width, big_endian=self.get("wire.big_endian")))
        if width == 2 and self.faults.strikes("length-in-points"):
            reply = b"#9%09d" % words.size + reply[11:]
        return b"DAT2," + reply
