"""Rigol DHO4000."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import EXTERNAL, LINE, Codes, Input, Timebase, pack
from apdbench.sim_backend._scopes.scope import SimulatedScope
from apdbench.sim_backend._scpi import Call, ScpiError, parse_number

_RATES = (1.0, 1.25, 2.0, 2.5, 4.0, 5.0)
_ASCII = 3
_MODES = ("NORMal", "MAXimum", "RAW")


class SimulatedRigol(SimulatedScope):
    identity = "RIGOL TECHNOLOGIES,DHO4804,APDSIM,00.02.12"
    number_format = ".6E"
    phase = "hidden"
    bits, words_per_division, offset_sign = 12, 7500.0, -1
    top_rate_hz = 4e9
    page_bytes = 2_000_000
    power_on: ClassVar = {
        "ch#.scale": 0.05,
        "ch#.limit": "OFF",
        "time.scale": 2e-6,
        "time.mode": "MAIN",
        "depth": 10_000,
        "frame_interval": 1e-3,
        "wire.mode": "NORMal",
        "wire.start": 1,
        "wire.stop": 1000,
    }
    ready: ClassVar = {"time.scale": 50e-9, "time.position": 100e-9, "depth": 1000}
    _recording = False

    def define(self) -> None:
        super().define()
        self.switch("CHANnel#:DISPlay", "ch#.on")
        self.number("CHANnel#:SCALe", "ch#.scale", (1e-3, 1e3))
        self.number("CHANnel#:OFFSet", "ch#.offset", limits.VOLTS)
        self.choice("CHANnel#:COUPling", "ch#.coupling", "DC AC GND")
        self.number("CHANnel#:PROBe", "ch#.probe", (0.01, 1e3))
        self.switch("CHANnel#:INVert", "ch#.invert")
        self.choice("CHANnel#:BWLimit", "ch#.limit", "OFF 20M")
        self.number("TIMebase[:MAIN]:SCALe", "time.scale", limits.TIME_SCALES)
        self.number("TIMebase[:MAIN]:OFFSet", "time.position", limits.SECONDS)
        self.choice("TIMebase:MODE", "time.mode", "MAIN")
        self.choice("ACQuire:TYPE", "type", "NORMal AVERages PEAK HRESolution")
        self.whole("ACQuire:AVERages", "averages", (2, 1024))
        self.setting("ACQuire:MDEPth", "depth", self._parse_depth, self.show_depth)
        self.query("ACQuire:SRATe", lambda _: self.show_number(1 / self.timebase().dt_s))
        self.choice("TRIGger:MODE", "trigger.type", "EDGE PULSe SLOPe")
        self.choice("TRIGger:SWEep", "mode", "AUTO NORMal SINGle")
        self.choice("TRIGger:EDGE:SLOPe", "trigger.rising", {"POSitive": True, "NEGative": False})
        self.number("TRIGger:EDGE:LEVel", "trigger.level", limits.VOLTS)
        self.query("TRIGger:STATus", lambda _: self.status_word("WAIT", "STOP", "TD", "AUTO"))
        self.action("RUN", self._press_run)
        self.action("STOP", self.stop)
        self.action("SINGle", lambda: self.put("mode", "SINGle"))
        self.action("TFORce", self.force_trigger)
        self.query("SYSTem:ERRor[:NEXT]", self.next_error)
        self.setup_as_block("SYSTem:SETup")
        self._define_transfer()
        self.define_family()

    def _define_transfer(self) -> None:
        self.channel_choice("WAVeform:SOURce", "wire.source", "CHANnel")
        self.choice("WAVeform:MODE", "wire.mode", " ".join(_MODES))
        self.choice("WAVeform:FORMat", "wire.width", {"BYTE": 1, "WORD": 2, "ASCii": _ASCII})
        self.whole("WAVeform:STARt", "wire.start", (1, limits.MEMORY_POINTS))
        self.whole("WAVeform:STOP", "wire.stop", (1, limits.MEMORY_POINTS))
        self.whole("WAVeform:POINts", "wire.points", (1, limits.MEMORY_POINTS))
        self.preamble_queries(self._preamble)
        self.query("WAVeform:DATA", self._data, "waveform")

    def define_family(self) -> None:
        self.choice("CHANnel#:IMPedance", "ch#.fifty", {"OMEG": False, "FIFTy": True})
        self.channel_choice(
            "TRIGger:EDGE:SOURce", "trigger.source", "CHANnel", EXT=EXTERNAL, ACLine=LINE
        )
        self.define_recorder("RECord", "FRAMes")
        self.query("RECord:WREPlay:FCURrent:TIME", self._frame_time)

    def define_recorder(self, root: str, count: str) -> None:
        self.switch(f"{root}:WRECord:ENABle", "segmented")
        self.whole(f"{root}:WRECord:{count}", "segments", (1, limits.MOST_SEGMENTS))
        self.query(f"{root}:WRECord:FMAX", lambda _: str(self._most_frames()))
        self.add(f"{root}:WRECord:OPERate", self._record, self._recorder_state)
        self.number(f"{root}:WRECord:FINTerval", "frame_interval", (1e-8, 1.0))
        self.query(f"{root}:WREPlay:FMAX", lambda _: str(self.captured() if self._recording else 0))
        self.whole(f"{root}:WREPlay:FCURrent", "wire.segment", (1, limits.MOST_SEGMENTS))

    # Settings and run state

    def get(self, key: str) -> Any:
        if key == "wire.points":
            return max(self.get("wire.stop") - self.get("wire.start") + 1, 0)
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        if key == "wire.points":
            key, value = "wire.stop", self.get("wire.start") + value - 1
        elif key == "depth" and not self.running:
            raise ScpiError(-221)
        elif key == "mode" and value == "SINGle":
            self._recording = False
            self.arm()
        super().put(key, value)

    def _press_run(self) -> None:
        if self.get("mode") == "SINGle":
            self.put("mode", "NORMal")
        self._recording = False
        self.run()

    def input(self, n: int) -> Input:
        # The preamble gives the offset as a whole number of codes.
        channel = super().input(n)
        code_v = 256 * channel.volts_per_word
        return replace(channel, centre_v=round(channel.centre_v / code_v) * code_v)

    def sharing(self) -> int:
        """How many channels share the converter and the memory."""
        return (1, 1, 2, 4, 4)[len(self.channels_on())]

    def depths(self) -> list[int]:
        return [10**power for power in range(3, 8)]

    def _parse_depth(self, call: Call) -> int:
        if call.text.upper() == "AUTO":
            return 0
        depth = round(parse_number(call.text.upper().replace("M", "MA")))
        if depth not in self.depths():
            raise ScpiError(-222)
        return depth

    def show_depth(self, depth: int) -> str:
        return f"{depth or self.timebase().points:.4E}"

    def timebase(self) -> Timebase:
        window_s, depth = self.get("time.range"), self.get("depth")
        rate_hz = min((depth or 1_000_000) / window_s, self.top_rate_hz / self.sharing())
        rate_hz = limits.step_below(rate_hz, _RATES)
        points = depth or max(round(window_s * rate_hz), 2)
        return Timebase(1 / rate_hz, points, self.get("time.position") - points / rate_hz / 2)

    def _most_frames(self) -> int:
        return min(limits.MEMORY_POINTS // self.timebase().points, limits.MOST_SEGMENTS)

    def segments(self) -> int:
        return min(super().segments(), self._most_frames()) if self._recording else 1

    def _record(self, call: Call) -> None:
        if self.parse_keyword(call.text, "RUN", "STOP") == "STOP":
            return self.stop()
        if not self.get("segmented"):
            raise ScpiError(-221)
        self._recording = True
        self.arm(may_auto_trigger=True)

    def _recorder_state(self, _: Call) -> str:
        return "RUN" if self._recording and self.waiting() else "STOP"

    def _frame_time(self, _: Call) -> str:
        clock_s = self.record().clock_s
        since_s = clock_s[self.segment()] - clock_s[0]
        sizes = {"k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6}
        prefix = next((p for p, size in sizes.items() if since_s >= size), "n")
        return f"{since_s / sizes.get(prefix, 1e-9):.6g}{prefix}s"

    # Read-out

    def _reads_memory(self) -> bool:
        mode = self.get("wire.mode")
        return mode == "RAW" or (mode == "MAXimum" and not self.running)

    def _axis(self) -> Timebase:
        """The record itself, or the screen's hundred points a division."""
        timebase = self.record().timebase if self.captured() else self.timebase()
        if self._reads_memory() or not timebase.points:
            return timebase
        window_s, points = self.get("time.range"), 100 * self.time_divisions
        return Timebase(window_s / points, points, self.get("time.position") - window_s / 2)

    def _page(self) -> range:
        return range(self._axis().points)[self.get("wire.start") - 1 : self.get("wire.stop")]

    def coding(self) -> tuple[int, int]:
        """Words in one code of the present format, and the code of the screen's centre."""
        return (1, 32768) if self.get("wire.width") == 2 else (256, 128)

    def points_in_preamble(self) -> int:
        return len(self._page())

    def _preamble(self) -> list[float]:
        source, axis, (word, middle) = self.get("wire.source"), self._axis(), self.coding()
        inputs = self.record().inputs if self.captured() else {}
        channel = inputs.get(source) or self.input(source)
        code_v = channel.volts_per_word * word
        fields = [self.get("wire.width") - 1, _MODES.index(self.get("wire.mode"))]
        fields += [self.points_in_preamble(), self.averages(), axis.dt_s, axis.t0_s, 0, code_v]
        return [*fields, round(-channel.centre_v / code_v), middle]

    def encode(self, words: Codes) -> bytes:
        return pack(words, self.get("wire.width"), signed=False)

    def _data(self, _: Call) -> bytes:
        source, width, page = self.get("wire.source"), self.get("wire.width"), self._page()
        readable = self.captured() and source in self.record().inputs
        too_long = len(page) * width > self.page_bytes
        if not readable or too_long or (self.running and self._reads_memory()):
            self.report(ScpiError(-221), ":WAV:DATA?")
            return self.data_block(b"")
        capture, axis = self.record(), self._axis()
        words = capture.words(source)[self.segment()]
        if axis != capture.timebase:
            t_s = axis.t0_s - capture.timebase.t0_s + axis.dt_s * np.arange(axis.points)
            drawn = np.interp(t_s / capture.timebase.dt_s, np.arange(words.size), words)
            words = drawn.astype(np.int16)
        words = words[page.start : page.stop]
        if len(words) > 100 and self.faults.holds("short-page"):
            words = words[: 2 * len(words) // 3]
        if width == _ASCII:
            volts = capture.inputs[source].volts(words)
            return self.data_block(",".join(f"{v:.6e}" for v in volts).encode())
        return self.data_block(self.encode(words))
