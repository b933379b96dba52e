"""Settings, run state and events of Tektronix scopes."""

from typing import Any, ClassVar

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import EXTERNAL, LINE, Timebase
from apdbench.sim_backend._scopes.panel import CHANNELS
from apdbench.sim_backend._scopes.scope import SimulatedScope
from apdbench.sim_backend._scpi import Call, Command, ScpiError, short_form

_SHORTEST_RECORD = 1000
LARGE = (1, 2**31 - 1)
# Whether each is binary, signed and big-endian.
ENCODINGS = {
    "ASCIi": (False, True, True),
    "RIBinary": (True, True, True),
    "RPBinary": (True, False, True),
    "SRIbinary": (True, True, False),
    "SRPbinary": (True, False, False),
}
_ENCODING_KEYS = ("wire.binary", "wire.signed", "wire.big_endian")
FAST = "HORizontal:FASTframe"


class TektronixControls(SimulatedScope):
    any_length = True
    number_format = ".10E"
    block_digits = time_steps = None
    bits, divisions, words_per_division = 12, 10, 6400.0
    rates: ClassVar[tuple[float, ...]] = (1.25, 2.5, 3.125, 6.25)
    top_rate_hz = 12.5e9
    power_on: ClassVar = {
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
    ready: ClassVar = {
        "manual": True,
        "rate": 3.125e9,
        "points": 1000,
        "time.delayed": True,
        "time.position": 80e-9,
    }
    _events: tuple[str, ...] = ('401,"Power on; "',)
    wait = SimulatedScope.wait_for_capture

    def define(self) -> None:
        super().define()
        self.switch("HEADer", "wire.header")
        self.switch("VERBose", "wire.verbose")
        self.switch("SELect:CH#", "ch#.on")
        self.number("CH#:TERmination", "ch#.ohms", (50, 1e6))
        self.number("CH#:PROBEFunc:EXTAtten", "ch#.probe", (1e-3, 1e4))
        self.query("CH#:PRObe:GAIN", lambda _: self.show_number(1.0))
        self.number("CH#:SCAle", "ch#.scale", (1e-3, 1e3))
        self.number("CH#:OFFSet", "ch#.offset", limits.VOLTS)
        self.number("CH#:POSition", "ch#.position", (-5, 5))
        self.number("CH#:BANdwidth", "ch#.bandwidth", (20e6, 1e9))
        self.choice("CH#:COUPling", "ch#.coupling", "DC AC")
        self.switch("CH#:INVert", "ch#.invert")
        self._define_horizontal()
        self._define_acquisition()
        self.query("ALLEv", lambda _: self._take_events(len(self._events)))
        self.query("EVMsg", lambda _: self._take_events(1))
        self.query("EVQty", lambda _: str(len(self._events)))
        self.query("*LRN|SET", self._learn)

    def _define_horizontal(self) -> None:
        rate = "HORizontal:MODe:SAMPLERate|HORizontal[:MAIn]:SAMPLERate"
        self.number(rate, "rate", (1e3, self.top_rate_hz))
        self.whole(
            "HORizontal[:MODe]:RECOrdlength", "points", (_SHORTEST_RECORD, limits.MEMORY_POINTS)
        )
        self.query("HORizontal:ACQLENGTH", lambda _: str(self.get("points")))
        self.choice("HORizontal:MODe", "manual", {"AUTO": False, "MANual": True})
        self.number(
            "HORizontal:MODe:SCAle|HORizontal[:MAIn]:SCAle", "time.scale", limits.TIME_SCALES
        )
        self.switch("HORizontal[:MAIn]:DELay:MODe", "time.delayed")
        self.number("HORizontal[:MAIn]:DELay:TIMe", "time.position", limits.SECONDS)
        self.number("HORizontal:POSition", "time.percent", (0, 100))
        self.query("HORizontal:MAIn:UNIts[:STRing]", lambda _: '"s"')
        self.switch(f"{FAST}:STATE", "segmented")
        self.whole(f"{FAST}:COUNt", "segments", LARGE)
        self.query(f"{FAST}:MAXFRames", lambda _: str(self._most_frames()))

    def _define_acquisition(self) -> None:
        self.choice("TRIGger:A:TYPe", "trigger.type", "EDGE WIDth RUNt")
        self.choice("TRIGger:A:MODe", "mode", "AUTO NORMal")
        self.channel_choice(
            "TRIGger:A:EDGE:SOUrce", "trigger.source", "CH", AUXiliary=EXTERNAL, LINE=LINE
        )
        self.choice("TRIGger:A:EDGE:SLOpe", "trigger.rising", {"RISe": True, "FALL": False})
        self.number("TRIGger:A:LEVel:CH#", "ch#.level", limits.VOLTS)
        self.number("TRIGger:AUXLevel", "ch0.level", limits.VOLTS)
        self.query("TRIGger:STATE", self._trigger_state)
        self.add("TRIGger", self._force)
        self.choice("ACQuire:MODe", "type", "SAMple PEAKdetect HIRes AVErage ENVelope")
        self.whole("ACQuire:NUMAVg", "averages", (2, 10240))
        self.whole("ACQuire:SEQuence:NUMSEQuence", "sequences", (1, 1))
        self.choice("ACQuire:STOPAfter", "sequence", {"RUNSTop": False, "SEQuence": True})
        self.add("ACQuire:STATE", self._set_state, self._state)
        self.query("ACQuire:NUMFRAMESACQuired|ACQuire:NUMACq", lambda _: str(self.captured()))
        self.query("BUSY", lambda _: str(int(self.waiting())))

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

    # Settings

    def get(self, key: str) -> Any:
        if key.endswith(".ohms"):
            return 50.0 if self.get(key.replace("ohms", "fifty")) else 1e6
        if key == "time.scale":
            return self.get("points") / self.get("rate") / 10
        if key == "wire.encoding":
            chosen = tuple(map(self.get, _ENCODING_KEYS))
            return chosen if chosen[0] else ENCODINGS["ASCIi"]
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        if key.endswith(".ohms"):
            key, value = key.replace("ohms", "fifty"), value < 1e3
        elif key == "wire.encoding":
            return self.settings.update(zip(_ENCODING_KEYS, value, strict=True))
        elif key in ("rate", "points") and not self.get("manual"):
            raise ScpiError(-221)
        elif key == "time.scale":
            return self._set_window(10 * limits.step_nearest(value, (1, 2, 4)))
        elif key == "rate":
            value = limits.step_nearest(value, self.rates)
        elif key == "segmented" and value and self.get("type") in ("AVErage", "ENVelope"):
            self.put("type", "SAMple")
        super().put(key, value)
        self.settings["segments"] = min(self.get("segments"), self._most_frames())

    def _set_window(self, window_s: float) -> None:
        fastest_hz = self.get("rate") if self.get("manual") else self.top_rate_hz
        rate_hz = limits.step_below(min(fastest_hz, limits.MEMORY_POINTS / window_s), self.rates)
        super().put("rate", rate_hz)
        super().put("points", max(round(window_s * rate_hz), _SHORTEST_RECORD))
        self.put("segments", self.get("segments"))

    def _most_frames(self) -> int:
        return int(min(limits.MEMORY_POINTS // self.get("points"), limits.MOST_SEGMENTS))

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
        return self.show_keyword(self.status_word("REAdy", "SAVe", "TRIGger", "AUTO"))
