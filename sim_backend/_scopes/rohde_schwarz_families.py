"""Rohde & Schwarz MXO and RTB, as far as they differ from the RTO."""

from typing import Any, ClassVar

from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.rohde_schwarz import SLOPES, TYPES, SimulatedRohdeSchwarz

_RTO_ONLY = ("ACQuire:POINts:AUTO", "CHANnel#:HISTory[:STATe]", "CHANnel#:HISTory:CURRent")
_RTB_RATE_HZ, _RTB_POINTS, _RTB_SCREEN_POINTS = 1.25e9, 100_000, 1200


class RohdeSchwarzMxo(SimulatedRohdeSchwarz):
    identity = "Rohde&Schwarz,MXO44,1335.5050k04/APDSIM,2.10.2.0"
    lacks, bits, has_external_slope = _RTO_ONLY, 12, False
    power_on: ClassVar = {**SimulatedRohdeSchwarz.power_on, "type": "SAMPle"}

    def define(self) -> None:
        super().define()
        self.choice("ACQuire:TYPE", "type", "SAMPle PDETect ENVelope AVERage")
        self.choice("ACQuire:SRATe:MODE", "keep", {"MANual": "RESolution", "AUTO": "RECLength"})
        self.switch("ACQuire:HISTory[:STATe]", "wire.history")
        self.whole("ACQuire:HISTory:CURRent", "wire.age", (-limits.MOST_SEGMENTS, 0))
        self.query("ACQuire:HISTory:TSRelative", self.relative_time)

    def define_trigger(self) -> None:
        event = "TRIGger:EVENt[1]"
        self.define_source(f"{event}:SOURce", "C")
        self.choice(f"{event}:TYPE", "trigger.type", TYPES)
        self.number(f"{event}:LEVel#[:VALue]", "ch#.level", limits.VOLTS, "V")
        self.choice(f"{event}:EDGE:SLOPe", "trigger.rising", SLOPES)
        self.number("TRIGger:ANEDge:LEVel", "ch0.level", limits.VOLTS, "V")
        self.choice("TRIGger:MODE", "mode", "AUTO NORMal")


class RohdeSchwarzRtb(SimulatedRohdeSchwarz):
    """No 50 Ω input and no history, and it chooses its own rate."""

    identity = "Rohde&Schwarz,RTB2004,1333.1005k04/APDSIM,02.400"
    lacks, bits = (*_RTO_ONLY, "ACQuire:SEGMented:STATe", "TIMebase:HORizontal:POSition"), 10
    has_fifty_ohm = has_analog_edge = has_external_slope = False
    power_on: ClassVar = {
        **SimulatedRohdeSchwarz.power_on,
        "type": "REFResh",
        "ch#.extent": "DEFault",
    }
    ready: ClassVar = {"time.scale": 120e-9, "time.position": 100e-9}

    def define(self) -> None:
        super().define()
        couplings = {"DCLimit": ("DC", False), "ACLimit": ("AC", False), "GND": ("GND", False)}
        self.choice("CHANnel#:COUPling", "ch#.input", couplings)
        self.number("TIMebase:POSition", "time.position", limits.SECONDS, "S")
        self.choice("ACQuire:TYPE", "type", "REFResh AVERage ENVelope")
        self.whole("ACQuire:NSINgle:COUNt", "segments", (1, 1))
        self.query("ACQuire:SRATe", lambda _: self.show_number(self.get("rate")))
        self.query("ACQuire:STATe", lambda _: self.status_word("RUN", "COMP", "RUN", "RUN"))
        extents = ("DEFault", "MAXimum", "DMAXimum")
        self.add(
            "CHANnel#:DATA:POINts",
            lambda call: self.put(f"ch{call.n}.extent", self.parse_keyword(call.text, *extents)),
            lambda call: str(self.points_sent(call.n)),
        )

    def define_trigger(self) -> None:
        self.define_source("TRIGger:A:SOURce", "CH")
        self.choice("TRIGger:A:TYPE", "trigger.type", "EDGE WIDTh RUNT")
        self.choice("TRIGger:A:MODE", "mode", "AUTO NORMal")
        self.number("TRIGger:A:LEVel#[:VALue]", "ch#.level", limits.VOLTS, "V")
        self.number("TRIGger:A:LEVel5[:VALue]", "ch0.level", limits.VOLTS, "V")
        self.choice("TRIGger:A:EDGE:SLOPe", "trigger.rising", SLOPES)

    def get(self, key: str) -> Any:
        if key == "rate":
            return min(_RTB_RATE_HZ, _RTB_POINTS / self.get("time.range"))
        if key == "points":
            return max(round(self.get("rate") * self.get("time.range")), 2)
        return super().get(key)

    def put(self, key: str, value: Any) -> None:
        if key not in ("rate", "points"):
            super().put(key, value)

    def points_sent(self, channel: int) -> int:
        points = super().points_sent(channel)
        on_screen = self.get(f"ch{channel}.extent") == "DEFault"
        return min(points, _RTB_SCREEN_POINTS) if on_screen else points
