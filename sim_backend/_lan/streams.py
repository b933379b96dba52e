"""The protocols in which a reply is sent as soon as it is ready."""

import struct
from contextlib import closing

from apdbench.sim_backend._lan.wire import Wire
from apdbench.sim_backend._scpi import Connection, Reply, ScpiInstrument

_VICP_HEADER = struct.Struct(">BBBxI")
_VICP_DATA, _VICP_CLEAR, _VICP_POLL, _VICP_END = 0x80, 0x10, 0x04, 0x01


class SocketLink:
    def __init__(self, wire: Wire, instrument: ScpiInstrument) -> None:
        self.wire, self.instrument = wire, instrument

    def serve(self) -> None:
        with closing(Connection(self.instrument)) as connection:
            self.welcome()
            while True:
                if self.wire.has_input():
                    self.receive(connection)
                while reply := connection.advance():
                    self.send(reply)
                    if reply.then == "reset":
                        return

    def welcome(self) -> None:
        """Tell the client that it has been accepted, where the protocol does."""

    def receive(self, connection: Connection) -> None:
        connection.receive(self.wire.read_some(), ended=False)

    def send(self, reply: Reply) -> None:
        for piece, last in self.wire.pieces(reply.data):
            self.wire.send(self.framed(piece, ends=last and reply.then == "end"))

    def framed(self, piece: memoryview, *, ends: bool) -> bytes | memoryview:
        return piece


class VicpLink(SocketLink):
    _sequence = 0

    def receive(self, connection: Connection) -> None:
        header = self.wire.read(_VICP_HEADER.size)
        flags, version, self._sequence, size = _VICP_HEADER.unpack(header)
        if version != 1:
            raise ConnectionResetError
        payload = self.wire.read(size)
        if flags & _VICP_CLEAR:
            connection.clear()
        if flags & _VICP_POLL:
            with self.instrument.lock:
                self.send(Reply(bytes([self.instrument.status_byte()])))
        connection.receive(payload, ended=bool(flags & _VICP_END))

    def framed(self, piece: memoryview, *, ends: bool) -> bytes:
        flags = _VICP_DATA | _VICP_END if ends else _VICP_DATA
        return _VICP_HEADER.pack(flags, 1, self._sequence, len(piece)) + piece
