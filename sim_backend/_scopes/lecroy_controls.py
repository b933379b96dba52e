"""Settings and run state in LeCroy's MAUI command set, with some of its automation."""

import re
import time
from collections.abc import Mapping
from typing import Any, ClassVar

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import EXTERNAL, LINE, Timebase
from apdbench.sim_backend._scopes.panel import CHANNELS
from apdbench.sim_backend._scopes.scope import SimulatedScope
from apdbench.sim_backend._scpi import Busy, Call, Command, MessageUnit, ScpiError

_RATES, _TOP_RATE_HZ = (1.0, 2.5, 5.0), 10e9
_MEMORY = (500, limits.MEMORY_POINTS)
_SOURCES = {f"C{n}": n for n in CHANNELS} | {"EX": EXTERNAL, "LINE": LINE}
_COUPLINGS = {"D50": ("DC", True), "D1M": ("DC", False), "A1M": ("AC", False)}
_COUPLINGS["GND"] = ("GND", False)
_TRANSFER = ("SP", "NP", "FP", "SN")
_COMMAND_ERRORS = {-113: 1, -114: 2, -104: 3, -131: 4, -141: 5}
_EXECUTION_ERRORS = {-221: 22, -230: 22, -108: 25, -109: 27, -161: 36}
_PATHLESS = re.compile(r"(\w+:)?(.*)", re.DOTALL)
_ASSIGNMENT = re.compile(r"\s*([\w.]+)\s*=\s*(.*?)\s*")
_ACQUIRE = re.compile(r"app\.acquisition\.acquire\s*\(([^,)]*)(?:,\s*(\w+)\s*)?\)", re.IGNORECASE)
_HORIZONTAL = "APP.ACQUISITION.HORIZONTAL"


class LecroyControls(SimulatedScope):
    skips_rest_after_error = False
    switch_words, long_keywords = ("OFF", "ON"), True
    words_per_division, offset_sign = 8000.0, -1
    power_on: ClassVar = {
        "ch#.scale": 0.05,
        "ch#.rising": True,
        "ch0.rising": True,
        "ch-1.rising": True,
        "ch#.sweeps": 1,
        "time.scale": 50e-9,
        "fixed_rate": False,
        "rate": _TOP_RATE_HZ,
        "memory": 100_000,
        "wire.header": "SHORT",
        "wire.big_endian": True,
        "wire.width": 2,
        "wire.transfer": (0, 0, 0, 0),
    }
    ready: ClassVar = {"time.position": 100e-9, "fixed_rate": True, "rate": 2.5e9, "mode": "NORM"}
    _deadline: float | None = None

    def define(self) -> None:
        super().define()
        self.choice("COMM_HEADER|CHDR", "wire.header", "SHORT LONG OFF")
        self.choice("COMM_ORDER|CORD", "wire.big_endian", {"HI": True, "LO": False})
        self.choice("COMM_FORMAT|CFMT", "wire.width", {"DEF9,BYTE,BIN": 1, "DEF9,WORD,BIN": 2})
        self.switch("C#:TRACE|C#:TRA", "ch#.on")
        self.number("C#:VOLT_DIV|C#:VDIV", "ch#.scale", (1e-3, 1e3), "V")
        self.number("C#:OFFSET|C#:OFST", "ch#.offset", limits.VOLTS, "V")
        self.number("C#:ATTENUATION|C#:ATTN", "ch#.probe", (1, 1e4))
        self.choice("C#:COUPLING|C#:CPL", "ch#.input", _COUPLINGS)
        self.number("TIME_DIV|TDIV", "time.scale", limits.TIME_SCALES, "S")
        self.number("TRIG_DELAY|TRDL", "time.delay", limits.SECONDS, "S")
        self.number("MEMORY_SIZE|MSIZ", "memory", _MEMORY, "SAMPLE")
        self.add("SEQUENCE|SEQ", self._set_sequence, self._sequence)
        self.add("TRIG_SELECT|TRSE", self._select_trigger, self._selected_trigger)
        for path, key in (("C#", "ch#"), ("EX", "ch0")):
            self.number(f"{path}:TRIG_LEVEL|{path}:TRLV", f"{key}.level", limits.VOLTS, "V")
            slopes = {"POS": True, "NEG": False}
            self.choice(f"{path}:TRIG_SLOPE|{path}:TRSL", f"{key}.rising", slopes)
        self.choice("TRIG_MODE|TRMD", "mode", "AUTO NORM SINGLE STOP")
        self.action("ARM_ACQUISITION|ARM|*TRG", self._arm_or_force)
        self.action("FORCE_TRIGGER|FRTR", self.force_trigger)
        self.action("STOP", lambda: self.put("mode", "STOP"))
        self.add("WAIT", lambda call: self._wait_for("".join(call.texts(0, 1))))
        self.query("INR", lambda _: str(self.take_state_changes()))
        self.query("CMR", lambda _: self._take_error(_COMMAND_ERRORS))
        self.query("EXR", lambda _: self._take_error(_EXECUTION_ERRORS))
        self.setup_as_block("PANEL_SETUP|PNSU")
        self._define_automation()

    def _define_automation(self) -> None:
        self.add("VBS", self._script, self._script)
        goals = {"SetMaximumMemory": False, "FixedSampleRate": True}
        self.choice(f"{_HORIZONTAL}.MAXIMIZE", "fixed_rate", goals)
        self.choice(f"{_HORIZONTAL}.SAMPLEMODE", "segmented", {"RealTime": False, "Sequence": True})
        self.number(f"{_HORIZONTAL}.SAMPLERATE", "asked_rate", (1e3, _TOP_RATE_HZ))
        self.query(f"{_HORIZONTAL}.SAMPLINGRATE", lambda _: f"{self.get('rate'):.0f}")
        self.query(f"{_HORIZONTAL}.NUMPOINTS", lambda _: str(self.timebase().points - 2))
        self.query(f"{_HORIZONTAL}.ACQUIREDSEGMENTS", lambda _: str(self.captured()))
        self.whole(f"{_HORIZONTAL}.NUMSEGMENTS", "segments", (2, limits.MOST_SEGMENTS))
        self.number(f"{_HORIZONTAL}.MAXSAMPLES", "memory", _MEMORY)
        self.number(f"{_HORIZONTAL}.HORSCALE", "time.scale", limits.TIME_SCALES)
        self.number(f"{_HORIZONTAL}.HOROFFSET", "time.delay", limits.SECONDS)
        self.number("APP.ACQUISITION.C#.VERSCALE", "ch#.scale", (1e-3, 1e3))
        self.number("APP.ACQUISITION.C#.VEROFFSET", "ch#.offset", limits.VOLTS)
        self.whole("APP.ACQUISITION.C#.AVERAGESWEEPS", "ch#.sweeps", (1, 1e6))
        self.choice("APP.ACQUISITION.C#.INVERT", "ch#.invert", {"0": False, "-1": True})

    # Syntax and status

    def resolve(self, header: str, path: str) -> tuple[str, str]:
        own, name = _PATHLESS.fullmatch(header).groups()  # type: ignore[union-attr]
        try:
            self.find(header.removesuffix("?"))
        except ScpiError:
            return (own or path) + name, own or path
        return header, own or path

    def _header_style(self) -> str:
        style = str(self.get("wire.header"))
        return "SHORT" if style == "OFF" and self.faults.strikes("header-echo") else style

    def show_number(self, value: float, unit: str = "") -> str:
        return f"{value:.9G}" + (f" {unit}" if unit and self._header_style() != "OFF" else "")

    def label(self, command: Command, call: Call, reply: bytes) -> bytes:
        style, names = self._header_style(), command.spelling.split("|")
        if style == "OFF" or "." in command.spelling:
            return reply
        name = names[min(style == "SHORT", len(names) - 1)].replace("#", str(call.n))
        return f"{name} ".encode() + reply

    def _take_error(self, numbers: Mapping[int, int]) -> str:
        mine = [error for error in self.errors if error.code in numbers]
        for error in mine:
            self.errors.remove(error)
        return str(numbers[mine[-1].code] if mine else 0)

    def _script(self, call: Call) -> str:
        assignment = _ASSIGNMENT.fullmatch(call.text[1:-1])
        if not assignment or call.text[0] not in "'\"":
            raise ScpiError(-104)
        name, value = assignment.groups()
        if name.lower() != "return":
            self.execute(name, MessageUnit(name, (value.strip('"'),)))
            return ""
        if acquire := _ACQUIRE.fullmatch(value):
            if self._deadline is None or not self.armed:
                self.put("mode", "SINGLE")
            done = self._wait_for(acquire[1].strip())
            if not done and (acquire[2] or "").lower() == "true":
                self.force_trigger()
            return str(int(done))
        try:
            return (self.execute(f"{value}?", MessageUnit(value, ()))[0] or b"").decode()
        except ScpiError:
            return "Object doesn't support this property or method"

    # Settings and run state

    def get(self, key: str) -> Any:
        match key:
            case "time.delay":
                return 0.0 - self.get("time.position")
            case "trigger.rising":
                return self.get(f"ch{self.get('trigger.source')}.rising")
            case "asked_rate":
                return self.settings["rate"]
            case "rate":
                return round(1 / self.timebase().dt_s)
            case "mode" if self.settings["mode"] == "SINGLE" and not self.waiting():
                return "STOP"
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        if key == "time.delay":
            key, value = "time.position", 0.0 - value
        elif key in ("memory", "asked_rate"):
            key, value = key.removeprefix("asked_"), limits.step_nearest(value, _RATES)
        elif key == "mode":
            self._deadline = None
            {"SINGLE": self.arm, "STOP": self.stop}.get(value, self.run)()
        super().put(key, value)

    def restore_setup(self, saved: bytes) -> None:
        super().restore_setup(saved)
        self.put("mode", self.settings["mode"].replace("SINGLE", "STOP"))

    def run(self) -> None:
        super().run()
        if self.settings["mode"] in ("SINGLE", "STOP"):
            self.settings["mode"] = "NORM"

    def averages(self) -> int:
        return int(self.get("ch1.sweeps"))

    def timebase(self) -> Timebase:
        window_s, depth = self.get("time.range"), limits.MEMORY_POINTS / self.segments()
        wanted_hz = self.settings["rate"]
        if not self.get("fixed_rate"):
            wanted_hz = self.get("memory") / window_s
        rate_hz = limits.step_below(min(wanted_hz, depth / window_s, _TOP_RATE_HZ), _RATES)
        t0_s = self.get("time.position") - window_s / 2 - 1 / rate_hz
        return Timebase(1 / rate_hz, round(window_s * rate_hz) + 2, t0_s)

    def _arm_or_force(self) -> None:
        if self.armed:
            self.force_trigger()
        else:
            self.put("mode", "SINGLE")

    def _wait_for(self, timeout: str) -> bool:
        limit_s = self.parse_within(timeout or "0", (0, 1e6), "S") or 1e9
        self._deadline = self._deadline or time.monotonic() + limit_s
        try:
            self.wait_for_capture()
        except Busy:
            if time.monotonic() < self._deadline:
                raise
        self._deadline = None
        return not self.armed

    def set_transfer(self, call: Call) -> None:
        texts = call.texts(2, 8)
        if len(texts) % 2:
            raise ScpiError(-109)
        values = dict(zip(_TRANSFER, self.get("wire.transfer"), strict=False))
        for name, text in zip(texts[::2], texts[1::2], strict=True):
            values[self.parse_keyword(name, *values)] = round(self.parse_within(text, (0, 1e9)))
        self.put("wire.transfer", tuple(values.values()))

    def transfer(self, _: Call) -> str:
        return ",".join(map("{},{}".format, _TRANSFER, self.get("wire.transfer")))

    def _set_sequence(self, call: Call) -> None:
        state, *sizes = call.texts(1, 3)
        self.put("segmented", self.parse_switch(state))
        if sizes:
            self.put("segments", round(self.parse_within(sizes[0], (2, limits.MOST_SEGMENTS))))
        if sizes[1:]:
            self.put("memory", self.parse_within(sizes[1], _MEMORY, "SAMPLE"))

    def _sequence(self, _: Call) -> str:
        memory = self.show_number(self.get("memory"), "SAMPLE")
        return f"{self.switch_words[self.get('segmented')]},{self.get('segments')},{memory}"

    def _select_trigger(self, call: Call) -> None:
        kind, label, source, *_ = call.texts(3, 9)
        self.parse_keyword(label, "SR")
        chosen = _SOURCES[self.parse_keyword(source, *_SOURCES)]
        self.put("trigger.type", self.parse_keyword(kind, "EDGE", "GLIT", "INTV", "RUNT"))
        self.put("trigger.source", chosen)

    def _selected_trigger(self, _: Call) -> str:
        source = next(name for name, n in _SOURCES.items() if n == self.get("trigger.source"))
        return f"{self.get('trigger.type')},SR,{source},HT,OFF"
