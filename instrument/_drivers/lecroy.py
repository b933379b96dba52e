"""Teledyne LeCroy X-Stream and MAUI scopes, with sequence mode."""

from dataclasses import replace

import numpy as np

from apdbench.analysis._core import Shots
from apdbench.instrument._drivers.bench_scope import BenchScope, Dialect, next_125
from apdbench.instrument._drivers.panel import Panel
from apdbench.instrument._drivers.wavedesc import decode_waveform
from apdbench.instrument._link import (
    Identity,
    InstrumentError,
    Link,
    TimebaseSetup,
    number,
    to_number,
)

_HORIZONTAL = "app.Acquisition.Horizontal"
_NEW_DATA = 1
_COMMAND_ERRORS = {1: "unknown header", 2: "bad path", 3: "bad number", 4: "bad suffix"}


class _AutomationPanel(Panel):
    """Also reaches the properties, named ``app.…``, that have no remote command."""

    def _query(self, header: str) -> str:
        if header.startswith("app."):
            return self._link.query(f"VBS? 'return = {header}'")
        reply = super()._query(header)
        # The reply's third field, a segment's greatest size, follows from other settings.
        return ",".join(reply.split(",")[:2]) if header == "SEQ" else reply

    def _write(self, header: str, value: str) -> None:
        if header.startswith("app."):
            literal = value if to_number(value) is not None else f'"{value}"'
            self._link.write(f"VBS '{header} = {literal}'")
        elif header == "SEQ" and value.startswith("OFF,"):
            self._link.write(f"SEQ ON,{value.removeprefix('OFF,')}")
            self._link.write("SEQ OFF")
        else:
            super()._write(header, value)


class LeCroyStyle(BenchScope):
    """The commands that Siglent's older dialect has borrowed."""

    dialect = Dialect(
        run="TRMD NORM",
        stop="TRMD STOP",
        display="C{n}:TRA",
        scale="C{n}:VDIV",
        offset="C{n}:OFST",
        offset_sign=-1,
        coupling="C{n}:CPL",
        impedance="C{n}:CPL",
        impedances=("D50", "D1M"),
        terminations=(("D50", 50.0, "DC"), ("D1M", 1e6, "DC"), ("A1M", 1e6, "AC")),
        sample_rate=f"{_HORIZONTAL}.SampleRate",
        delay="TRDL",
        delay_sign=-1,
        edge_mode=None,
        trigger_source="TRSE",
        trigger_level="{source}:TRLV",
        trigger_slope="{source}:TRSL",
        channel_word="C{n}",
        external_word="EX",
    )
    _found_mode: str | None = None
    _events = 0

    def prepare(self) -> None:
        super().prepare()
        self.panel.set("CHDR", "OFF")

    def trigger_mode(self) -> str:
        mode = self.link.query_word("TRMD?", "AUTO", "NORM", "NORMAL", "SINGLE", "STOP")
        if self._found_mode is None:
            # One setting is both the trigger's mode and the run switch.
            self._found_mode = mode
            self.dialect = replace(self.dialect, run=f"TRMD {mode}")
        return mode

    def read_source_word(self) -> str:
        fields = self.panel.read("TRSE").upper().split(",")
        return fields[2].strip() if len(fields) > 2 else ""

    def set_source_word(self, word: str) -> None:
        if not self.panel.read("TRSE").upper().startswith(f"EDGE,SR,{word},"):
            self.panel.set("TRSE", f"EDGE,SR,{word}")

    def start(self) -> None:
        self.link.query("INR?")
        self._events = 0
        self.link.write("TRMD SINGLE")

    def finished(self) -> bool:
        # Reading clears the register.
        self._events |= round(self.link.query_number("INR?"))
        return bool(self._events & _NEW_DATA) and not self.running()


class LeCroy(LeCroyStyle):
    # Not the WaveAce, WaveJet and T3DSO, nor the 9300, LC, LT and WP900 series before X-Stream.
    identities = r".*LECROY.*,(?!WA\d|WAVEACE|WJ|WAVEJET|T3|9\d{3}|L[CT]\d|WP9\d0\b|WAVEPRO9\d0\b)"

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self.panel = _AutomationPanel(link)

    def prepare(self) -> None:
        super().prepare()
        # The descriptor says which format came, so these need not take.
        self.panel.set("CFMT", "DEF9,WORD,BIN")
        self.panel.set("CORD", "LO")
        self.panel.set("WFSU", "SP,0,NP,0,FP,0,SN,0")

    def errors(self) -> list[str]:
        code = round(self.link.query_number("CMR?"))
        return [f"command error {code}, {_COMMAND_ERRORS.get(code, 'bad value')}"] if code else []

    def running(self) -> bool:
        return self.trigger_mode() != "STOP"

    def sample_rate_hz(self) -> float:
        # SampleRate is what was asked for, and SamplingRate what the memory allows.
        in_effect = to_number(self.link.query(f"VBS? 'return = {_HORIZONTAL}.SamplingRate'"))
        asked = f"VBS? 'return = {self.dialect.sample_rate}'"
        return in_effect or self.link.query_number(asked, positive=True)

    def read_timebase(self) -> TimebaseSetup:
        return self.timebase_over(10 * self.panel.number("TDIV", positive=True))

    def set_sampling(self, sample_rate_hz: float, points: int) -> None:
        self.panel.read(self.dialect.sample_rate)
        self.panel.read("MSIZ")
        goal = self.panel.set(f"{_HORIZONTAL}.Maximize", "FixedSampleRate")
        self.panel.set("TDIV", next_125(points / sample_rate_hz / 10))
        if goal == "FixedSampleRate":
            self.panel.set(self.dialect.sample_rate, sample_rate_hz)
        else:
            self.panel.set("MSIZ", points)

    def set_segments(self, count: int) -> int:
        reply = self.panel.set("SEQ", f"ON,{count}" if count > 1 else "OFF")
        state, accepted, *_ = (*reply.upper().split(","), "")
        return round(number(accepted, "SEQ?", positive=True)) if state == "ON" else 1

    def fetch(self, channel: int, shots: int) -> Shots:
        record = decode_waveform(self.link.query_block(f"C{channel}:WF? ALL"))
        if "averages" in record.settings:
            raise InstrumentError(
                f"CH{channel} of {self.identity} averages {record.settings['averages']} sweeps, "
                "which hides the noise of single shots: set the channel's averaging to 1 sweep",
                code="averaging",
            )
        if record.start_offsets_s is None and len(record) == 1:
            # A single record's own start time holds its sub-sample offset.
            return replace(record, start_offsets_s=np.zeros(1))
        return record
