"""One client's link to an instrument, whatever carries it."""

from collections import deque
from dataclasses import dataclass
from typing import Literal

from apdbench.sim_backend._scpi.instrument import Busy, ScpiInstrument
from apdbench.sim_backend._scpi.syntax import MessageUnit, ScpiError, take_message

_WRONG_INTERFACE = b"WARNING : CURRENT REMOTE CONTROL INTERFACE IS TCPIP"


@dataclass(frozen=True)
class Reply:
    """Bytes for the client, and what follows the last of them."""

    data: bytes
    then: Literal["end", "silence", "reset"] = "end"
    is_waveform: bool = False


class Connection:
    """Raises ConnectionError once the link is broken; a broken one never mends."""

    def __init__(self, instrument: ScpiInstrument) -> None:
        self.instrument, self._faults = instrument, instrument.faults
        self._input = bytearray()
        self._messages: deque[deque[MessageUnit]] = deque()
        self._answers: list[bytes] = []
        self._path, self._has_waveform = "", False
        self.was_asked = False
        with instrument.lock:
            taken = bool(instrument.connections) and self._faults.strikes("single-client")
            if taken or self._faults.holds("link-down"):
                raise ConnectionRefusedError
            instrument.connections.add(self)

    @property
    def busy(self) -> bool:
        return bool(self._messages)

    def close(self) -> None:
        self.instrument.connections.discard(self)

    def check(self) -> None:
        if self._faults.holds("link-down"):
            self.instrument.connections.clear()
        if self not in self.instrument.connections:
            raise ConnectionResetError

    def clear(self) -> None:
        """Device clear: forget all input and whatever waits."""
        self.check()
        self._input.clear()
        self._messages.clear()
        self._answers, self._path, self._has_waveform = [], "", False

    def receive(self, data: bytes, *, ended: bool) -> None:
        self.check()
        self._input += data
        while (units := take_message(self._input, ended=ended)) is not None:
            self._messages.append(deque(units))
            self.was_asked = any(unit.header.endswith("?") for unit in units)
            if self._faults.strikes("link-down"):
                self.check()

    def advance(self) -> Reply | None:
        """Run commands until a reply is ready, one of them has to wait, or none is left."""
        self.check()
        with self.instrument.lock:
            while self._messages:
                units = self._messages[0]
                while units:
                    try:
                        self._run(units)
                    except Busy:
                        return None
                self._messages.popleft()
                answers, has_waveform = self._answers, self._has_waveform
                self._answers, self._path, self._has_waveform = [], "", False
                if answers and (reply := self._reply(answers, has_waveform)):
                    return reply
        return None

    def _run(self, units: deque[MessageUnit]) -> None:
        instrument, unit = self.instrument, units[0]
        header, path = instrument.resolve(unit.header, self._path)
        try:
            if self._faults.strikes("wrong-interface"):
                self._answers = [_WRONG_INTERFACE] if header.endswith("?") else []
            else:
                answer, role = instrument.execute(header, unit)
                self._answers += [] if answer is None else [answer]
                self._has_waveform |= role == "waveform"
        except ScpiError as error:
            instrument.report(error, unit)
            if error.code > -200 and instrument.skips_rest_after_error:
                units.clear()
        instrument.log.append(str(unit))
        self._path = path
        if units:
            units.popleft()

    def _reply(self, answers: list[bytes], has_waveform: bool) -> Reply | None:
        data, strikes = b";".join(answers), self._faults.strikes
        if not has_waveform:
            padded = b"#" not in data and strikes("nul-padding")
            return Reply(data + (b"\n\0\0\0" if padded else b"\n"))
        if strikes("dropped-query"):
            return None
        if strikes("stall"):
            return Reply(data[: len(data) // 2], "silence")
        if strikes("connection-reset"):
            return Reply(data[: len(data) // 2], "reset")
        if not strikes("no-terminator"):
            data += self.instrument.waveform_terminator
        return Reply(data, is_waveform=True)
