"""A link on which the client asks for each part of a reply, as with VXI-11, USB and GPIB."""

import time
from typing import Literal

from apdbench.sim_backend._scpi.connection import Connection, Reply
from apdbench.sim_backend._scpi.instrument import ScpiInstrument
from apdbench.sim_backend._scpi.syntax import ScpiError

_POLL_S = 0.002
_MESSAGE_AVAILABLE = 16
Ending = Literal["end", "terminator", "count", "timeout"]


class MessageSession:
    def __init__(self, instrument: ScpiInstrument) -> None:
        self.connection = Connection(instrument)
        self.instrument = instrument
        self.reply: Reply | None = None
        self._read_to = 0

    def write(self, data: bytes, *, ended: bool) -> None:
        self.connection.receive(data, ended=ended)
        self._interrupt()
        while reply := self.connection.advance():
            self._interrupt()
            self.offer(reply)

    def offer(self, reply: Reply) -> None:
        self.reply, self._read_to = reply, 0

    def clear(self) -> None:
        self.connection.clear()
        self.reply = None

    def read(self, most: int, timeout_s: float, terminator: int | None) -> tuple[bytes, Ending]:
        """Some bytes, and why no more came. A timeout returns as soon as it is certain."""
        if (reply := self.await_reply(timeout_s)) is None:
            return b"", "timeout"
        start, stop = self._read_to, min(self._read_to + most, len(reply.data))
        ending: Ending = "count" if stop - start == most else "timeout"
        if terminator is not None and (found := reply.data.find(terminator, start, stop)) >= 0:
            stop, ending = found + 1, "terminator"
        self._read_to = stop
        if stop == len(reply.data):
            self.reply = None
            if reply.then == "reset":
                self.connection.close()
                raise ConnectionResetError
            ending = "end" if reply.then == "end" else ending
        return reply.data[start:stop], ending

    def await_reply(self, timeout_s: float) -> Reply | None:
        self.connection.check()
        deadline = time.monotonic() + timeout_s
        while self.reply is None:
            if reply := self.connection.advance():
                self.offer(reply)
                continue
            time.sleep(_POLL_S)
            if not self.connection.busy and not self.connection.was_asked:
                self._report(-420, "nothing was asked")
            if not self.connection.busy or time.monotonic() >= deadline:
                break
        return self.reply

    def status_byte(self) -> int:
        self.connection.check()
        with self.instrument.lock:
            return self.instrument.status_byte() | (_MESSAGE_AVAILABLE if self.reply else 0)

    def _interrupt(self) -> None:
        """A new message discards the unread reply."""
        reply, self.reply = self.reply, None
        if reply and reply.data[self._read_to :].strip(b"\0"):
            self._report(-410, "a reply was left unread")

    def _report(self, code: int, cause: str) -> None:
        with self.instrument.lock:
            self.instrument.report(ScpiError(code), cause)
