"""Tektronix 6 Series MSO, and the older DPO7000."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from apdbench.sim_backend._scopes._capture import EXTERNAL, LINE, Timebase, pack
from apdbench.sim_backend._scopes._scope import (
    CHANNELS,
    MEMORY_POINTS,
    MOST_SEGMENTS,
    SECONDS,
    TIME_SCALES,
    VOLTS,
    Scope,
)
from apdbench.sim_backend._scopes._steps import step_below, step_nearest
from apdbench.sim_backend._scpi._instrument import Call, Command
from apdbench.sim_backend._scpi._syntax import ScpiError, short_form

_SHORTEST_RECORD = 1000
_LARGE = (1, 2**31 - 1)
# Whether each is binary, signed and big-endian.
_ENCODINGS = {
    "ASCIi": (False, True, True),
    "RIBinary": (True, True, True),
    "RPBinary": (True, False, True),
    "SRIbinary": (True, True, False),
    "SRPbinary": (True, False, False),
}
_ENCODING_KEYS = ("wire.binary", "wire.signed", "wire.big_endian")
_FIELDS = "NR_Pt PT_Fmt XINcr XZEro PT_Off YMUlt YOFf YZEro WFId BIT_Nr"
_FAST = "HORizontal:FASTframe"


class Tektronix(Scope):
    identity = "TEKTRONIX,MSO64B,C000001,CF:91.1CT FV:2.0.3.950"
    any_length = True
    number_format = ".10E"
    block_digits = None
    bits, divisions, words_per_division = 12, 10, 6400.0
    rates: ClassVar[tuple[float, ...]] = (1.25, 2.5, 3.125, 6.25)
    top_rate_hz = 12.5e9
    power_on: ClassVar[Mapping[str, Any]] = {
        "ch#.scale": 0.1,
        "ch#.bandwidth": 1e9,
        "manual": False,
        "rate": 6.25e9,
        "points": 2500,
        "time.delayed": False,
        "time.percent": 50.0,
        "type": "SAMple",
        "sequence": False,
        "sequences": 1,
        "summary": False,
        "averages": 16,
        "wire.header": True,
        "wire.verbose": True,
        "wire.binary": True,
        "wire.signed": True,
        "wire.big_endian": True,
        "wire.start": 1,
        "wire.stop": 500,
        "wire.first_frame": 1,
        "wire.last_frame": 1,
    }
    ready: ClassVar[Mapping[str, Any]] = {
        "manual": True,
        "rate": 3.125e9,
        "points": 1000,
        "time.delayed": True,
        "time.position": 80e-9,
    }
    _events: tuple[str, ...] = ('401,"Power on; "',)

    def define(self) -> None:
        super().define()
        self.switch("HEADer", "wire.header")
        self.switch("VERBose", "wire.verbose")
        self.switch("SELect:CH#", "ch#.on")
        self.number("CH#:TERmination", "ch#.ohms", (50, 1e6))
        self.number("CH#:PROBEFunc:EXTAtten", "ch#.probe", (1e-3, 1e4))
        self.query("CH#:PRObe:GAIN", lambda _: self.show_number(1.0))
        self.number("CH#:SCAle", "ch#.scale", (1e-3, 1e3))
        self.number("CH#:OFFSet", "ch#.offset", VOLTS)
        self.number("CH#:POSition", "ch#.position", (-5, 5))
        self.number("CH#:BANdwidth", "ch#.bandwidth", (20e6, 1e9))
        self.choice("CH#:COUPling", "ch#.coupling", "DC AC")
        self.switch("CH#:INVert", "ch#.invert")
        self._define_horizontal()
        self._define_acquisition()
        self._define_transfer()
        self.define_family()
        self.query("ALLEv", lambda _: self._take_events(len(self._events)))
        self.query("EVMsg", lambda _: self._take_events(1))
        self.query("EVQty", lambda _: str(len(self._events)))
        self.query("*LRN|SET", self._learn)

    def define_family(self) -> None:
        self.switch("DISplay:GLObal:CH#:STATE|DISplay:WAVEView1:CH#:STATE", "ch#.on")
        self.switch(f"{_FAST}:SUMFrame:STATE", "summary")
        self.query(f"{_FAST}:TIMEStamp:ALL", lambda _: self._per_frame(self._stamp))
        self.query(f"{_FAST}:XZEro:ALL", lambda _: self._per_frame(self._frame_zero))
        self.query("DATa:SOUrce:AVAILable", self._available)

    def _define_horizontal(self) -> None:
        rate = "HORizontal:MODe:SAMPLERate|HORizontal[:MAIn]:SAMPLERate"
        self.number(rate, "rate", (1e3, self.top_rate_hz))
        self.whole("HORizontal[:MODe]:RECOrdlength", "points", (_SHORTEST_RECORD, MEMORY_POINTS))
        self.query("HORizontal:ACQLENGTH", lambda _: str(self.get("points")))
        self.choice("HORizontal:MODe", "manual", {"AUTO": False, "MANual": True})
        self.number("HORizontal:MODe:SCAle|HORizontal[:MAIn]:SCAle", "time.scale", TIME_SCALES)
        self.switch("HORizontal:DELay:MODe", "time.delayed")
        self.number("HORizontal:DELay:TIMe", "time.position", SECONDS)
        self.number("HORizontal:POSition", "time.percent", (0, 100))
        self.query("HORizontal:MAIn:UNIts[:STRing]", lambda _: '"s"')
        self.switch(f"{_FAST}:STATE", "segmented")
        self.whole(f"{_FAST}:COUNt", "segments", _LARGE)
        self.query(f"{_FAST}:MAXFRames", lambda _: str(self._most_frames()))

    def _define_acquisition(self) -> None:
        self.choice("TRIGger:A:TYPe", "trigger.type", "EDGE WIDth RUNt")
        self.choice("TRIGger:A:MODe", "trigger.auto", {"AUTO": True, "NORMal": False})
        self.channel_choice(
            "TRIGger:A:EDGE:SOUrce", "trigger.source", "CH", AUXiliary=EXTERNAL, LINE=LINE
        )
        self.choice("TRIGger:A:EDGE:SLOpe", "trigger.rising", {"RISe": True, "FALL": False})
        self.number("TRIGger:A:LEVel:CH#", "ch#.level", VOLTS)
        self.number("TRIGger:AUXLevel", "ch0.level", VOLTS)
        self.query("TRIGger:STATE", self._trigger_state)
        self.add("TRIGger", self._force)
        self.choice("ACQuire:MODe", "type", "SAMple PEAKdetect HIRes AVErage ENVelope")
        self.whole("ACQuire:NUMAVg", "averages", (2, 10240))
        self.whole("ACQuire:SEQuence:NUMSEQuence", "sequences", (1, 1))
        self.choice("ACQuire:STOPAfter", "sequence", {"RUNSTop": False, "SEQuence": True})
        self.add("ACQuire:STATE", self._set_state, self._state)
        self.query("ACQuire:NUMFRAMESACQuired|ACQuire:NUMACq", lambda _: str(self.captured()))
        self.query("BUSY", lambda _: str(int(self.waiting())))

    def _define_transfer(self) -> None:
        self.channel_choice("DATa:SOUrce", "wire.source", "CH")
        self.choice("DATa:ENCdg", "wire.encoding", _ENCODINGS)
        self.whole("WFMOutpre:BYT_Nr|DATa:WIDth", "wire.width", (1, 2))
        self.choice("WFMOutpre:ENCdg", "wire.binary", {"BINary": True, "ASCii": False})
        self.choice("WFMOutpre:BN_Fmt", "wire.signed", {"RI": True, "RP": False})
        self.choice("WFMOutpre:BYT_Or", "wire.big_endian", {"MSB": True, "LSB": False})
        self.whole("DATa:STARt", "wire.start", _LARGE)
        self.whole("DATa:STOP", "wire.stop", _LARGE)
        self.whole("DATa:FRAMESTARt", "wire.first_frame", _LARGE)
        self.whole("DATa:FRAMESTOP", "wire.last_frame", _LARGE)
        for name in _FIELDS.split():
            self._define_field(name)
        self.query("WFMOutpre:XUNit", lambda _: '"s"')
        self.query("WFMOutpre:YUNit", lambda _: '"V"')
        self.query("WFMOutpre", self._whole_preamble, "preamble")
        self.query("CURVe", self._curve, "waveform")

    def _define_field(self, name: str) -> None:
        self.query(
            f"WFMOutpre:{name}",
            lambda _: self._preamble()[name],
            "preamble" if name in ("XINcr", "YMUlt") else "plain",
        )

    # Replies and status

    def show_keyword(self, spelling: str) -> str:
        return spelling.upper() if self.get("wire.verbose") else short_form(spelling)

    def label(self, command: Command, call: Call, reply: bytes) -> bytes:
        labelled = self.get("wire.header") or self.faults.strikes("header-echo")
        if not labelled or command.spelling.startswith("*"):
            return reply
        return f":{self.long_header(command, call.n)} ".encode() + reply

    def take_event_status(self) -> int:
        # Events can be read only after *ESR?, which also drops those that the last one offered.
        events = tuple(f'{-error.code},"{error}; see the manual, §3"' for error in self.errors)
        self._events = events + ('401,"Power on; "',) * (self.event_status >> 7)
        self.errors.clear()
        return super().take_event_status()

    def clear_status(self) -> None:
        super().clear_status()
        self._events = ()

    def _take_events(self, most: int) -> str:
        taken, self._events = self._events[:most], self._events[most:]
        if taken:
            return ",".join(taken)
        if self.errors:
            return '1,"No events to report - new events pending *ESR?"'
        return '0,"No events to report - queue empty"'

    def _learn(self, _: Call) -> str:
        lines = [":HORIZONTAL:MODE MANUAL"]
        for command in self.commands:
            if (
                command.read
                and command.key not in ("", "time.scale")
                and "*" not in command.spelling
            ):
                for n in CHANNELS if "#" in command.key else (1,):
                    lines.append(f":{self.long_header(command, n)} {command.read(Call(n, ()))!s}")
        return ";".join([*lines, f":ACQUIRE:STATE {int(self.running or self.armed)}"])

    def wait(self) -> None:
        self.wait_for_capture()

    # Settings

    def get(self, key: str) -> Any:
        if key.endswith(".ohms"):
            return 50.0 if self.get(key.replace("ohms", "fifty")) else 1e6
        if key == "time.scale":
            return self.get("points") / self.get("rate") / 10
        if key == "wire.encoding":
            chosen = tuple(map(self.get, _ENCODING_KEYS))
            return chosen if chosen[0] else _ENCODINGS["ASCIi"]
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        if key.endswith(".ohms"):
            key, value = key.replace("ohms", "fifty"), value < 1e3
        elif key == "wire.encoding":
            return self.settings.update(zip(_ENCODING_KEYS, value, strict=True))
        elif key in ("rate", "points") and not self.get("manual"):
            raise ScpiError(-221)
        elif key == "time.scale":
            return self._set_window(10 * step_nearest(value, (1, 2, 4)))
        elif key == "rate":
            value = step_nearest(value, self.rates)
        elif key == "segmented" and value and self.get("type") in ("AVErage", "ENVelope"):
            self.put("type", "SAMple")
        elif key == "type":
            super().put("averaging", value == "AVErage")
        super().put(key, value)
        self.settings["segments"] = min(self.get("segments"), self._most_frames())

    def _set_window(self, window_s: float) -> None:
        fastest_hz = self.get("rate") if self.get("manual") else self.top_rate_hz
        rate_hz = step_below(min(fastest_hz, MEMORY_POINTS / window_s), self.rates)
        super().put("rate", rate_hz)
        super().put("points", max(round(window_s * rate_hz), _SHORTEST_RECORD))
        self.put("segments", self.get("segments"))

    def _most_frames(self) -> int:
        return int(min(MEMORY_POINTS // self.get("points"), MOST_SEGMENTS))

    def timebase(self) -> Timebase:
        dt_s, points = 1 / self.get("rate"), self.get("points")
        before = points * self.get("time.percent") / 100
        if self.get("time.delayed"):
            before = points / 2 - self.get("time.position") / dt_s
        return Timebase(dt_s, points, -round(before) * dt_s)

    def _set_state(self, call: Call) -> None:
        word = call.text.upper()
        if word == "STOP" or not (word == "RUN" or self.parse_switch(word)):
            self.stop()
        elif self.get("sequence"):
            self.arm(may_auto_trigger=True)
        else:
            self.run()

    def _force(self, call: Call) -> None:
        self.parse_keyword(call.text, "FORCe")
        self.force_trigger()

    def _state(self, _: Call) -> str:
        return str(int(self.waiting() or self.running))

    def _trigger_state(self, _: Call) -> str:
        if self.waiting() or not self.running:
            return self.show_keyword("REAdy" if self.armed else "SAVe")
        idle = "AUTO" if self.get("trigger.auto") else "REAdy"
        return self.show_keyword("TRIGger" if self.is_triggered() else idle)

    # Read-out

    def _available(self, _: Call) -> str:
        return ",".join(f"CH{n}" for n in self.channels_on()) or "NONE"

    def _clamped(self, first_key: str, last_key: str, size: int) -> slice:
        first, last = sorted(min(self.get(key), size) for key in (first_key, last_key))
        return slice(max(first - 1, 0), last)

    def frames(self) -> slice:
        return self._clamped("wire.first_frame", "wire.last_frame", self.record().segments)

    def _samples(self) -> slice:
        return self._clamped("wire.start", "wire.stop", self.record().timebase.points)

    def _frame_zero(self, frame: int) -> str:
        capture = self.record()
        return self.show_number(capture.start_s[frame] - capture.timebase.t0_s)

    def _stamp(self, frame: int) -> str:
        minute, seconds = self.record().date(frame)
        return f"{minute:%d.%m.%Y.%H:%M}:{seconds:015.12f}"

    def _per_frame(self, show: Callable[[int], str]) -> str:
        return ",".join(f'"{i + 1}: {show(i)}"' for i in range(self.record().segments))

    def _preamble(self) -> dict[str, str]:
        source, width = self.get("wire.source"), self.get("wire.width")
        capture, samples = self.record(source), self._samples()
        channel, (dt_s, _, t0_s, _) = capture.inputs[source], capture.timebase
        volts_per_code = channel.volts_per_word * (256 if width == 1 else 1)
        middle = 0 if self.get("wire.signed") else 2 ** (8 * width - 1)
        return {
            "BIT_Nr": str(8 * width),
            "WFId": f'"Ch{source}, {channel.coupling} coupling, {channel.scale_v:g}V/div"',
            "NR_Pt": str(samples.stop - samples.start),
            "PT_Fmt": "Y",
            "XUNit": '"s"',
            "XINcr": self.show_number(dt_s),
            "XZEro": self._frame_zero(self.frames().start),
            "PT_Off": str(round(-t0_s / (dt_s or 1)) - samples.start),
            "YUNit": '"V"',
            "YMUlt": self.show_number(volts_per_code),
            "YOFf": self.show_number(0.0),
            "YZEro": self.show_number(channel.centre_v - middle * volts_per_code),
        }

    def _whole_preamble(self, _: Call) -> str:
        bits, *rest = self._preamble().values()
        coding = ["BIN" if self.get("wire.binary") else "ASC"]
        coding += ["RI" if self.get("wire.signed") else "RP"]
        coding += ["MSB" if self.get("wire.big_endian") else "LSB"]
        return ";".join([str(self.get("wire.width")), bits, *coding, *rest])

    def _curve(self, _: Call) -> bytes:
        source, width = self.get("wire.source"), self.get("wire.width")
        words = self.record(source).words(source)[self.frames(), self._samples()]
        if not self.get("wire.binary"):
            codes = np.frombuffer(pack(words, width), f"<i{width}").reshape(words.shape)
            return ";".join(",".join(map(str, frame)) for frame in codes.tolist()).encode()
        signed, big_endian = self.get("wire.signed"), self.get("wire.big_endian")
        return self.lay_out(pack(words, width, signed=signed, big_endian=big_endian), len(words))

    def lay_out(self, payload: bytes, frames: int) -> bytes:
        size = len(payload) // frames
        return self.data_block(*(payload[i * size : (i + 1) * size] for i in range(frames)))


class TektronixDpo(Tektronix):
    """Sends all frames in one block, and names the channel when asked for frame times."""

    identity = "TEKTRONIX,DPO7254C,C000002,CF:91.1CT FV:10.8.3 Build 3"
    bits, rates, top_rate_hz = 8, (1.0, 2.5, 5.0), 10e9
    power_on: ClassVar[Mapping[str, Any]] = {**Tektronix.power_on, "rate": 5e9, "order": "FIRst"}
    ready: ClassVar[Mapping[str, Any]] = {**Tektronix.ready, "rate": 2.5e9, "time.position": 1e-7}

    def define_family(self) -> None:
        self.choice(f"{_FAST}:SEQuence", "order", "FIRst LAST")
        self.choice(f"{_FAST}:SUMFrame", "summary", {"NONe": False, "AVErage": True})
        self.query(f"{_FAST}:TIMEStamp:ALL:CH#", lambda call: self._listed(call, self._old_stamp))
        self.query(f"{_FAST}:XZEro:ALL:CH#", lambda call: self._listed(call, self._frame_zero))
        self.query("WFMOutpre:NR_FR", lambda _: str(self.frames().stop - self.frames().start))

    def _old_stamp(self, frame: int) -> str:
        minute, seconds = self.record().date(frame)
        whole, fraction = f"{seconds:015.12f}".split(".")
        groups = " ".join(fraction[i : i + 3] for i in range(0, 12, 3))
        return f'"{minute:%d %b %Y %H:%M}:{whole}.{groups}"'

    def _listed(self, call: Call, show: Callable[[int], str]) -> str:
        held = self.record(call.n).segments
        first, count = (round(self.parse_within(text, (1, held))) for text in call.texts(2, 2))
        return ",".join(map(show, range(first - 1, min(first - 1 + count, held))))

    def lay_out(self, payload: bytes, frames: int) -> bytes:
        return self.data_block(payload)
