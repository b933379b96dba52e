"""Rigol's other families. None has a 50 Ω input or an external trigger."""

from typing import Any, ClassVar

import numpy as np

from apdbench.sim_backend._scopes.capture import LINE, REFERENCE, Codes
from apdbench.sim_backend._scopes.rigol import SimulatedRigol


class RigolDho900(SimulatedRigol):
    identity = "RIGOL TECHNOLOGIES,DHO924S,APDSIM,00.01.04"
    top_rate_hz, has_fifty_ohm = 1.25e9, False
    power_on: ClassVar = {**SimulatedRigol.power_on, "depth": 0}
    ready: ClassVar = {**SimulatedRigol.ready, "time.scale": 100e-9, "trigger.source": REFERENCE}

    def define_family(self) -> None:
        self.channel_choice("TRIGger:EDGE:SOURce", "trigger.source", "CHANnel", ACLine=LINE)
        self.define_recorder("RECord", "FRAMes")


class RigolMso5000(RigolDho900):
    """Eight bits. A stopped one ignores a change of the acquisition type, with no error."""

    identity = "RIGOL TECHNOLOGIES,MSO5074,APDSIM,00.01.03.03.00"
    lacks = ("RECord:WRECord:ENABle", "RECord:WRECord:OPERate")
    bits, words_per_division, top_rate_hz = 8, 6400.0, 8e9

    def put(self, key: str, value: Any) -> None:
        if key != "type" or self.running:
            super().put(key, value)


class RigolDs1000z(SimulatedRigol):
    """Eight bits and twelve divisions."""

    identity = "RIGOL TECHNOLOGIES,DS1104Z Plus,APDSIM,00.04.05.SP2"
    bits, words_per_division = 8, 6400.0
    time_divisions, top_rate_hz = 12, 1e9
    page_bytes = 250_000
    has_fifty_ohm = False
    power_on: ClassVar = {**SimulatedRigol.power_on, "depth": 0, "wire.stop": 1200}
    ready: ClassVar = {
        **SimulatedRigol.ready,
        "time.scale": 100e-9,
        "depth": 0,
        "trigger.source": REFERENCE,
    }

    def define_family(self) -> None:
        self.channel_choice("TRIGger:EDGE:SOURce", "trigger.source", "CHANnel", AC=LINE)
        self.define_recorder("FUNCtion", "FEND")

    def depths(self) -> list[int]:
        return [12 * 10**power // self.sharing() for power in range(3, 7)]

    def show_depth(self, depth: int) -> str:
        return str(depth or "AUTO")

    def coding(self) -> tuple[int, int]:
        return 256, 127

    def points_in_preamble(self) -> int:
        return self._axis().points

    def encode(self, words: Codes) -> bytes:
        # A word holds the same 8-bit code in its low byte.
        codes = np.clip((words >> 8) + 127, 0, 255)
        return codes.astype(f"<u{self.get('wire.width')}").tobytes()
