"""Keysight Infiniium S-Series."""

from typing import Any, ClassVar

import numpy as np

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import EXTERNAL, LINE, Codes, Timebase, pack
from apdbench.sim_backend._scopes.keysight import ASCII, SimulatedKeysight
from apdbench.sim_backend._scopes.panel import CHANNELS
from apdbench.sim_backend._scpi import Call, Command, ScpiError

_RATES, _TOP_RATE_HZ = (1.0, 2.0, 2.5, 5.0), 10e9
_AUTOMATIC_POINTS, _INTERPOLATION = 100_000, 2
_INPUTS = {"DC50": ("DC", True), "DCFifty": ("DC", True), "DC": ("DC", False), "AC": ("AC", False)}
_SOURCES = {f"CHANnel{n}": n for n in CHANNELS} | {"AUXiliary": EXTERNAL}
# The screen's edges. Codes above them have special meanings, such as 31232 for a hole.
_EDGE = 30720
_FORMAT_CODES = {ASCII: 0, 1: 1, 2: 2}
# After the ten fields: coupling, the display's four, date, time, frame, mode, completion, the
# two units, and the two limits of the bandwidth.
_PREAMBLE_TAIL = '2,0,0,0,0,"31 DEC 2025","23:59:00:00","DSOS254A:APDSIM",0,100,2,1,2.5E+09,0'


class SimulatedInfiniium(SimulatedKeysight):
    identity = "KEYSIGHT TECHNOLOGIES,DSOS254A,APDSIM,06.74.01101"
    lacks = (
        *("CHANnel#:IMPedance", "CHANnel#:COUPling", "TRIGger:EDGE:LEVel", "ACQuire:TYPE"),
        *(
            "ACQuire:DIGitizer",
            "OPERegister:CONDition",
            "WAVeform:UNSigned",
            "WAVeform:POINts:MODE",
        ),
    )
    number_format, whole_format = ".11E", "d"
    bits, words_per_division, block_digits = 10, _EDGE / 4, None
    power_on: ClassVar = {
        "ch#.scale": 1.0,
        "ch#.limit": False,
        "time.scale": 100e-9,
        "time.reference": 5,
        "time.mode": "MAIN",
        "wire.points": limits.MEMORY_POINTS,
        "wire.mode": "RAW",
        "rate": _TOP_RATE_HZ,
        "rate_auto": True,
        "points": _AUTOMATIC_POINTS,
        "points_auto": True,
        "average": False,
        "interpolate": True,
        "bandwidth": 2.5e9,
        "digitizer": False,
        "wire.unsigned": False,
        "wire.header": True,
        "wire.long": False,
        "wire.width": ASCII,
        "wire.big_endian": True,
        "wire.streaming": False,
        "wire.all": False,
    }
    ready: ClassVar = {
        **SimulatedKeysight.ready,
        **{"rate": 2.5e9, "rate_auto": False, "points": 1000, "points_auto": False},
    }

    def define(self) -> None:
        super().define()
        self.switch("SYSTem:HEADer", "wire.header")
        self.switch("SYSTem:LONGform", "wire.long")
        self.query("SYSTem:ERRor", self._error)
        self.choice("CHANnel#:INPut", "ch#.input", _INPUTS)
        self.choice("TRIGger:SWEep", "mode", {"AUTO": "AUTO", "TRIGgered": "NORMal"})
        self.choice("TRIGger:EDGE:SOURce", "trigger.source", _SOURCES | {"LINE": LINE})
        self.add("TRIGger:LEVel", self._set_level, self._level)
        self.number("ACQuire:SRATe[:ANALog]", "rate", (1e3, _TOP_RATE_HZ))
        self.whole("ACQuire:POINts[:ANALog]", "points", (16, limits.MEMORY_POINTS))
        self.switch("ACQuire:SRATe[:ANALog]:AUTO", "rate_auto")
        self.switch("ACQuire:POINts:AUTO", "points_auto")
        self.switch("ACQuire:AVERage", "average")
        self.switch("ACQuire:INTerpolate", "interpolate")
        self.setting("ACQuire:BANDwidth", "bandwidth", self._parse_bandwidth, self.show_number)
        for name, span in (("BANDwidth", "5.0E+08:2.5E+09"), ("SRATe", "1.0E+03:1.0E+10")):
            self._define_limits(name, span)
        self._define_limits("POINts", f"16:{limits.MEMORY_POINTS}")
        self.query("ADER", lambda _: self._take_latch("done_latch"))
        self.query("RSTate", lambda _: self.status_word("SING", "STOP", "RUN", "RUN"))
        self.switch("WAVeform:STReaming", "wire.streaming")
        self.query("WAVeform:POINts", lambda _: str(self._preamble()[2]))
        self.query("WAVeform:PREamble", self._whole_preamble, "preamble")

    def _define_limits(self, name: str, span: str) -> None:
        self.query(f"ACQuire:{name}:TESTLIMITS", lambda _: f"1,<numeric>{span}")

    def _parse_bandwidth(self, call: Call) -> float:
        return self.parse_within(call.text.upper().replace("AUTO", "MAX"), (5e8, 2.5e9))

    def _error(self, call: Call) -> str:
        entry = self.next_error(call)
        return entry if call.arguments else entry.partition(",")[0]

    def show_keyword(self, spelling: str) -> str:
        return spelling.upper() if self.get("wire.long") else super().show_keyword(spelling)

    def label(self, command: Command, call: Call, reply: bytes) -> bytes:
        labelled = self.get("wire.header") or self.faults.strikes("header-echo")
        if not labelled or command.spelling.startswith("*"):
            return reply
        return f":{self.long_header(command, call.n)} ".encode() + reply

    def get(self, key: str) -> Any:
        if key == "rate":
            return self._sampling()[0]
        return self._sampling()[1] if key == "points" else super().get(key)

    def put(self, key: str, value: Any) -> None:
        name = key.removesuffix("_auto")
        if name not in ("rate", "points"):
            return super().put(key, value)
        if key == name:
            value = limits.step_above(value, _RATES) if key == "rate" else value
            self.settings |= {key: value, f"{key}_auto": False}
        else:
            # What the scope had chosen stays in force when it stops choosing.
            self.settings |= {name: self.power_on[name] if value else self.get(name), key: value}
        self._outdated = True

    def averages(self) -> int:
        return int(self.get("averages")) if self.get("average") else 1

    def segments(self) -> int:
        return min(super().segments(), limits.MEMORY_POINTS // self._sampling()[1])

    def _sampling(self) -> tuple[float, int]:
        window_s = self.get("time.range")
        rate_hz, points = self.settings["rate"], self.settings["points"]
        if self.get("rate_auto"):
            rate_hz = limits.step_below(min(points / window_s, _TOP_RATE_HZ), _RATES)
        if self.get("points_auto"):
            points = min(max(round(window_s * rate_hz), 16), limits.MEMORY_POINTS)
        return rate_hz, points

    def timebase(self) -> Timebase:
        rate_hz, points = self._sampling()
        t0_s = self.get("time.position") - points / rate_hz * self.get("time.reference") / 10
        factor = _INTERPOLATION if self.get("interpolate") else 1
        return Timebase(1 / rate_hz / factor, points * factor, t0_s, factor)

    def _level_key(self, source: list[str]) -> str:
        return f"ch{_SOURCES[self.parse_keyword(''.join(source), *_SOURCES)]}.level"

    def _set_level(self, call: Call) -> None:
        source, level = call.texts(2, 2)
        self.put(self._level_key([source]), self.parse_within(level, limits.VOLTS, "V"))

    def _stride(self, points: int) -> int:
        return 1

    def _whole_preamble(self, _: Call) -> str:
        _form, _kind, points, _count, *axes, _middle = self._preamble()
        fields = [_FORMAT_CODES[self.get("wire.width")], 1, points, self.captured()]
        return ",".join([*map(str, fields), *map(self.show_number, axes), "0", _PREAMBLE_TAIL])

    def encode(self, words: Codes) -> bytes:
        words = np.clip(words, -_EDGE, _EDGE)
        return pack(words, self.get("wire.width"), big_endian=self.get("wire.big_endian"))

    def streams(self) -> bool:
        return bool(self.get("wire.streaming")) or super().streams()

    def _time_list(self, call: Call) -> bytes:
        if self.get("wire.width") != ASCII:
            raise ScpiError(-224)
        kind = self.parse_keyword(call.text, "TTAG", "RELXorigin", "ABSXorigin")
        return ",".join(self._times(kind)).encode()
