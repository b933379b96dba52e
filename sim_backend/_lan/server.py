"""Listening on 127.0.0.1, with a thread for each client."""

import math
import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from apdbench.sim_backend._catalogue import SimulationError, unknown
from apdbench.sim_backend._lan.hislip import HislipLink
from apdbench.sim_backend._lan.streams import SocketLink, VicpLink
from apdbench.sim_backend._lan.vxi11 import Vxi11Link
from apdbench.sim_backend._lan.wire import Wire
from apdbench.sim_backend._scpi import ScpiInstrument

_HOST = "127.0.0.1"
# Each protocol's server, its address, and the port that an address need not name.
_PROTOCOLS: dict[str, tuple[type[SocketLink] | type[Vxi11Link], str, int | None]] = {
    "socket": (SocketLink, "TCPIP::{host}::{port}::SOCKET", None),
    "vicp": (VicpLink, "VICP::{host}{other_port}::INSTR", 1861),
    "vxi11": (Vxi11Link, "TCPIP::{host}{other_port}::INSTR", 111),
    "hislip": (HislipLink, "TCPIP::{host}::hislip0{other_port}::INSTR", 4880),
}
_USUAL_PIECE_BYTES = 1 << 18
# VXI-11 lets no instrument take less than this in one write.
_PIECE_BYTES = range(1024, 1 << 30)


class _Listener:
    def __init__(self, port: int, serve: Callable[[socket.socket], None]) -> None:
        try:
            self._socket = socket.create_server((_HOST, port))
        except (OSError, OverflowError) as error:
            raise SimulationError(
                f"cannot listen on port {port} ({error}): choose another, or 0 for any free one"
            ) from error
        self.port: int = self._socket.getsockname()[1]
        self._serve_peer = serve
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
            self._serve_peer(peer)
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
        self,
        scope: ScpiInstrument,
        aux: ScpiInstrument,
        ports: tuple[int, int],
        protocol: str,
        piece_bytes: int | None,
        bytes_per_s: float | None,
    ) -> None:
        if protocol not in _PROTOCOLS:
            raise unknown("protocol", protocol, _PROTOCOLS)
        piece = _USUAL_PIECE_BYTES if piece_bytes is None else piece_bytes
        speed = math.inf if bytes_per_s is None else bytes_per_s
        if not (isinstance(piece, int) and piece in _PIECE_BYTES):
            raise SimulationError(f"a piece of {piece!r} bytes: give a whole number, 1024 to 1e9")
        if not speed >= 1000:
            raise SimulationError(f"a link speed of {speed!r}: give at least 1000 bytes a second")
        link, address, usual_port = _PROTOCOLS[protocol]

        def serve_scope(peer: socket.socket) -> None:
            link(Wire(peer, piece, speed), scope).serve()

        def serve_aux(peer: socket.socket) -> None:
            SocketLink(Wire(peer, _USUAL_PIECE_BYTES, math.inf), aux).serve()

        self._listeners = [_Listener(ports[0], serve_scope)]
        try:
            self._listeners.append(_Listener(ports[1], serve_aux))
        except SimulationError:
            self.close()
            raise
        self.port, self.aux_port = (listener.port for listener in self._listeners)
        self.aux_resource = f"TCPIP::{_HOST}::{self.aux_port}::SOCKET"
        other_port = "" if self.port == usual_port else f",{self.port}"
        self.scope_resource = address.format(host=_HOST, port=self.port, other_port=other_port)

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
