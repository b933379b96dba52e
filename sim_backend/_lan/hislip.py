"""HiSLIP (IVI-6.1), without locks or service requests. A client opens two connections."""

import struct
from enum import IntEnum

from apdbench.sim_backend._lan.streams import SocketLink
from apdbench.sim_backend._scpi import Connection, Reply

_HEADER = struct.Struct(">2sBBIQ")
_VERSION_AND_SESSION = 0x0100_0001
_FIRST_MESSAGE_ID = 0xFFFF_FF00
_LONGEST_MESSAGE_BYTES = 1 << 20
_UNRECOGNISED_TYPE = 1


class _Type(IntEnum):
    """Each response has its request's number plus one, unless it is named here."""

    INITIALIZE = 0
    ERROR = 3
    DATA = 6
    DATA_END = 7
    CLEAR_COMPLETE = 8
    MAXIMUM_SIZE = 15
    ASYNC_INITIALIZE = 17
    ASYNC_CLEAR = 19
    STATUS_QUERY = 21
    ASYNC_CLEAR_ACKNOWLEDGE = 23


def _message(kind: int, control: int = 0, number: int = 0, payload: bytes = b"") -> bytes:
    return _HEADER.pack(b"HS", kind, control, number, len(payload)) + payload


class HislipLink(SocketLink):
    """In synchronised mode a reply carries its query's number; in overlapped mode, its own."""

    _message_id = _FIRST_MESSAGE_ID

    def serve(self) -> None:
        self._overlapped = self._prefers_overlap = self.instrument.faults.holds("overlapped-hislip")
        kind, *_ = self._next()
        if kind == _Type.INITIALIZE:
            super().serve()
        elif kind == _Type.ASYNC_INITIALIZE:
            self.wire.send(_message(kind + 1))
            while True:
                self.wire.send(self._asynchronous_answer(self._next()[0]))

    def welcome(self) -> None:
        self.wire.send(_message(_Type.INITIALIZE + 1, self._overlapped, _VERSION_AND_SESSION))

    def receive(self, connection: Connection) -> None:
        kind, control, number, payload = self._next()
        if kind in (_Type.DATA, _Type.DATA_END):
            self._message_id = self._message_id if self._overlapped else number
            connection.receive(payload, ended=kind == _Type.DATA_END)
        elif kind == _Type.CLEAR_COMPLETE:
            connection.clear()
            self._overlapped, self._message_id = bool(control & 1), _FIRST_MESSAGE_ID
            self.wire.send(_message(kind + 1, self._overlapped))
        else:
            self.wire.send(_message(_Type.ERROR, _UNRECOGNISED_TYPE))

    def send(self, reply: Reply) -> None:
        super().send(reply)
        if self._overlapped:
            self._message_id = (self._message_id + 2) & 0xFFFF_FFFF

    def framed(self, piece: memoryview, *, ends: bool) -> bytes:
        kind = _Type.DATA_END if ends else _Type.DATA
        return _HEADER.pack(b"HS", kind, 0, self._message_id, len(piece)) + piece

    def _next(self) -> tuple[int, int, int, bytes]:
        prologue, kind, control, number, size = _HEADER.unpack(self.wire.read(_HEADER.size))
        if prologue != b"HS":
            raise ConnectionResetError
        return kind, control, number, self.wire.read(size)

    def _asynchronous_answer(self, kind: int) -> bytes:
        if kind == _Type.MAXIMUM_SIZE:
            return _message(kind + 1, payload=_LONGEST_MESSAGE_BYTES.to_bytes(8))
        if kind == _Type.ASYNC_CLEAR:
            return _message(_Type.ASYNC_CLEAR_ACKNOWLEDGE, self._prefers_overlap)
        if kind == _Type.STATUS_QUERY:
            with self.instrument.lock:
                return _message(kind + 1, self.instrument.status_byte())
        return _message(_Type.ERROR, _UNRECOGNISED_TYPE)
