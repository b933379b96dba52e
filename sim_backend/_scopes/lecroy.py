"""Teledyne LeCroy WaveRunner: its waveform transfers."""

from typing import Any

import numpy as np

from apdbench.sim_backend._scopes.capture import pack
from apdbench.sim_backend._scopes.lecroy_controls import LecroyControls
from apdbench.sim_backend._scopes.wavedesc import descriptor
from apdbench.sim_backend._scpi import Call, block

_COUPLING_CODES = {("DC", True): 0, ("GND", False): 1, ("DC", False): 2, ("AC", False): 4}


class Lecroy(LecroyControls):
    identity = "LECROY,WAVERUNNER8104,APDSIM,9.6.0"

    def define(self) -> None:
        super().define()
        self.add("WAVEFORM_SETUP|WFSU", self.set_transfer, self.transfer)
        self.query("C#:WAVEFORM|C#:WF", self._waveform, "waveform")

    def _waveform(self, call: Call) -> bytes:
        part = self.parse_keyword("".join(call.texts(0, 1)) or "ALL", "ALL", "DESC", "TIME", "DAT1")
        if part in ("ALL", "DESC") and self.faults.strikes("bad-preamble"):
            return b"+0"
        capture, width = self.record(call.n), self.get("wire.width")
        stride, most, first, chosen = self.get("wire.transfer")
        chosen, big_endian = min(chosen, capture.segments), self.get("wire.big_endian")
        segments = slice(chosen - 1, chosen) if chosen else slice(None)
        words = capture.words(call.n)[segments, first :: stride or 1][:, : most or None]
        times = np.column_stack([capture.clock_s - capture.clock_s[0], capture.start_s])[segments]
        order = ">" if big_endian else "<"
        stamps = times.astype(f"{order}f8").tobytes() if capture.segments > 1 else b""
        channel, word = capture.inputs[call.n], 256 if width == 1 else 1
        fields: dict[int, tuple[Any, ...]] = {
            16: ("16s", b"LECROY_2_3"),
            32: ("hh", width - 1, not big_endian),
            48: ("i", len(stamps)),
            60: ("i", words.size * width),
            76: ("16s", b"LECROYWR8104"),
            116: ("5i", words.size, max(words.size - 2 * len(words), 0), 0, words.size - 1, first),
            136: ("4i", stride or 1, chosen, len(words), 1),
            156: ("2f", channel.volts_per_word * word, -channel.centre_v),
            164: ("2f", 31745 // word, -32001 // word + (width == 1)),
            172: ("hh", self.bits, capture.segments),
            176: ("f", capture.timebase.dt_s),
            180: ("2d", times[0, 1], capture.timebase.t0_s),
            196: ("48s48s", b"V", b"S"),
            296: capture.stamp(0),
            326: ("h", _COUPLING_CODES[self.get(f"ch{call.n}.input")]),
            328: ("f", self.get(f"ch{call.n}.probe")),
            344: ("h", call.n - 1),
        }
        head = {"DESC": descriptor(fields, big_endian=big_endian), "TIME": stamps}
        if part in head:
            return f"{part},".encode() + block(head[part], self.block_digits)
        data = pack(words, width, big_endian=big_endian)
        payload = data if part == "DAT1" else head["DESC"] + stamps + data
        return f"{part},".encode() + self.data_block(payload)
