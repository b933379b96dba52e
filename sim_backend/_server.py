"""The simulated instruments on loopback sockets: plain SCPI, or LeCroy's VICP."""

import select
import socket
import struct
import threading
from contextlib import closing, suppress
from typing import Self

from apdbench.sim_backend._catalogue import SimulationError, unknown
from apdbench.sim_backend._scpi import Connection, Reply, ScpiInstrument

_HOST = "127.0.0.1"
_POLL_S = 0.05
_MOST_INPUT_BYTES = 1 << 24
_VICP_HEADER = struct.Struct(">BBBxI")
_VICP_DATA, _VICP_CLEAR, _VICP_POLL, _VICP_END = 0x80, 0x10, 0x04, 0x01
_VICP_PACKET_BYTES = 1 << 18


class _PlainLink:
    def __init__(self, peer: socket.socket, connection: Connection) -> None:
        self.peer, self.connection = peer, connection

    def serve(self) -> None:
        while True:
            if select.select([self.peer], [], [], _POLL_S)[0]:
                data = self.peer.recv(1 << 16)
                if not data:
                    return
                self.receive(data)
            self.answer()

    def answer(self) -> None:
        while reply := self.connection.advance():
            self.send(reply)
            if reply.then == "reset":
                raise ConnectionResetError

    def receive(self, data: bytes) -> None:
        self.connection.receive(data, ended=False)

    def send(self, reply: Reply) -> None:
        self.peer.sendall(reply.data)


class _VicpLink(_PlainLink):
    def __init__(self, peer: socket.socket, connection: Connection) -> None:
        super().__init__(peer, connection)
        self._input = bytearray()
        self._sequence = 0

    def receive(self, data: bytes) -> None:
        self._input += data
        while len(self._input) >= _VICP_HEADER.size:
            flags, version, sequence, size = _VICP_HEADER.unpack_from(self._input)
            if version != 1 or size > _MOST_INPUT_BYTES:
                raise ConnectionResetError
            stop = _VICP_HEADER.size + size
            if len(self._input) < stop:
                return
            payload, self._sequence = bytes(self._input[_VICP_HEADER.size : stop]), sequence
            del self._input[:stop]
            if flags & _VICP_CLEAR:
                self.connection.clear()
            if flags & _VICP_POLL:
                with self.connection.instrument.lock:
                    self.send(Reply(bytes([self.connection.instrument.status_byte()])))
            self.connection.receive(payload, ended=bool(flags & _VICP_END))
            self.answer()

    def send(self, reply: Reply) -> None:
        for start in range(0, len(reply.data), _VICP_PACKET_BYTES):
            part = memoryview(reply.data)[start : start + _VICP_PACKET_BYTES]
            ends = reply.then == "end" and start + len(part) == len(reply.data)
            flags = _VICP_DATA | _VICP_END * ends
            self.peer.sendall(_VICP_HEADER.pack(flags, 1, self._sequence, len(part)) + part)


_LINKS = {"socket": _PlainLink, "vicp": _VicpLink}


class _Listener:
    def __init__(self, instrument: ScpiInstrument, port: int, protocol: str) -> None:
        try:
            self._socket = socket.create_server((_HOST, port))
        except (OSError, OverflowError) as error:
            raise SimulationError(
                f"cannot listen on port {port} ({error}): choose another, or 0 for any free one"
            ) from error
        self.port: int = self._socket.getsockname()[1]
        self._instrument, self._link = instrument, _LINKS[protocol]
        self._peers: set[socket.socket] = set()
        self._wake, self._waker = socket.socketpair()
        self._thread = threading.Thread(target=self._accept, name="apdsim listener", daemon=True)
        self._thread.start()

    def _accept(self) -> None:
        with self._socket, self._wake:
            while self._wake not in select.select([self._socket, self._wake], [], [])[0]:
                with suppress(OSError):
                    peer, _ = self._socket.accept()
                    self._peers.add(peer)
                    threading.Thread(target=self._serve, args=(peer,), daemon=True).start()

    def _serve(self, peer: socket.socket) -> None:
        with peer, suppress(OSError):
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with closing(Connection(self._instrument)) as connection:
                self._link(peer, connection).serve()
        self._peers.discard(peer)

    def close(self) -> None:
        self._waker.close()
        self._thread.join()
        for peer in self._peers.copy():
            with suppress(OSError):
                peer.shutdown(socket.SHUT_RDWR)


class BenchServer:
    """A bench's instruments on 127.0.0.1. The auxiliary one always speaks plain SCPI.

    Attributes:
        scope_resource, aux_resource: Addresses to open through ``visa_library``.
        port, aux_port: Their TCP ports.
    """

    visa_library = "@py"

    def __init__(
        self, scope: ScpiInstrument, aux: ScpiInstrument, port: int, aux_port: int, protocol: str
    ) -> None:
        if protocol not in _LINKS:
            raise unknown("protocol", protocol, _LINKS)
        self._listeners = [_Listener(scope, port, protocol)]
        try:
            self._listeners.append(_Listener(aux, aux_port, "socket"))
        except SimulationError:
            self.close()
            raise
        self.port, self.aux_port = (listener.port for listener in self._listeners)
        self.aux_resource = f"TCPIP::{_HOST}::{self.aux_port}::SOCKET"
        self.scope_resource = f"TCPIP::{_HOST}::{self.port}::SOCKET"
        if protocol == "vicp":
            host = _HOST if self.port == 1861 else f"{_HOST},{self.port}"
            self.scope_resource = f"VICP::{host}::INSTR"

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
