"""VXI-11's core channel, without locks or interrupts. The same port answers as a port mapper."""

import struct
import time

from apdbench.sim_backend._lan.wire import Wire
from apdbench.sim_backend._scpi import MessageSession, ScpiInstrument

_PORT_MAPPER, _GET_PORT = 100_000, 3
_CREATE_LINK, _WRITE, _READ, _READ_STATUS, _CLEAR, _DESTROY_LINK = 10, 11, 12, 13, 15, 23
_NO_ERROR, _NOT_ACCESSIBLE, _INVALID_LINK, _NOT_SUPPORTED, _TIMEOUT = 0, 3, 4, 8, 15
_END_FLAG, _TERMINATOR_FLAG = 8, 128
_COUNT_REASON, _TERMINATOR_REASON, _END_REASON = 1, 2, 4
_LAST_FRAGMENT = 1 << 31


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


class Vxi11Link:
    """Calls and replies are ONC RPC records of big-endian 32-bit words."""

    def __init__(self, wire: Wire, instrument: ScpiInstrument) -> None:
        self._wire, self._instrument = wire, instrument
        self._session: MessageSession | None = None

    def serve(self) -> None:
        try:
            while True:
                if self._wire.has_input():
                    self._answer(self._record())
                elif self._session:
                    self._session.connection.check()
        except struct.error:
            return
        finally:
            self._destroy_link()

    def _record(self) -> bytes:
        record, mark = b"", 0
        while not mark & _LAST_FRAGMENT:
            mark = int.from_bytes(self._wire.read(4))
            record += self._wire.read(mark & ~_LAST_FRAGMENT)
        return record

    def _answer(self, record: bytes) -> None:
        call, _, _, program, _, procedure = struct.unpack_from(">6I", record)
        start = 24
        for _credentials_then_verifier in range(2):
            (size,) = struct.unpack_from(">I", record, start + 4)
            start += 8 + size + -size % 4
        if program == _PORT_MAPPER and procedure == _GET_PORT:
            result = _words(self._wire.peer.getsockname()[1])
        else:
            result = self._call(procedure, record[start:]) if procedure else b""
        # A reply, accepted, with an empty verifier, and successful.
        head = _words(_LAST_FRAGMENT | 24 + len(result), call, 1, 0, 0, 0, 0)
        self._wire.peer.sendall(head + result)

    def _call(self, procedure: int, arguments: bytes) -> bytes:
        if procedure in (_CREATE_LINK, _DESTROY_LINK):
            self._destroy_link()
            return self._create_link() if procedure == _CREATE_LINK else _words(_NO_ERROR)
        if (session := self._session) is None:
            return _words(_INVALID_LINK, 0, 0)
        if procedure == _WRITE:
            flags, size = struct.unpack_from(">2I", arguments, 12)
            session.write(arguments[20 : 20 + size], ended=bool(flags & _END_FLAG))
            return _words(_NO_ERROR, size)
        if procedure == _READ:
            most, timeout_ms, _, flags, terminator = struct.unpack_from(">5I", arguments, 4)
            sought = terminator & 0xFF if flags & _TERMINATOR_FLAG else None
            error, reason, data = self._read(session, most, timeout_ms / 1e3, sought)
            return _words(error, reason, len(data)) + data + bytes(-len(data) % 4)
        if procedure == _READ_STATUS:
            return _words(_NO_ERROR, session.status_byte())
        if procedure == _CLEAR:
            session.clear()
            return _words(_NO_ERROR)
        return _words(_NOT_SUPPORTED)

    def _create_link(self) -> bytes:
        try:
            self._session = MessageSession(self._instrument)
        except ConnectionRefusedError:
            return _words(_NOT_ACCESSIBLE, 0, 0, 0)
        return _words(_NO_ERROR, 1, 0, self._wire.piece_bytes)

    def _destroy_link(self) -> None:
        if self._session:
            self._session.connection.close()
        self._session = None

    def _read(
        self, session: MessageSession, most: int, timeout_s: float, terminator: int | None
    ) -> tuple[int, int, bytes]:
        """A piece is sent only when it is whole, or when the time is up."""
        deadline_s = time.monotonic() + timeout_s
        piece = min(most, self._wire.piece_bytes)
        # Even with no time allowed, a millisecond's worth is at hand.
        allowed = int(min(piece, max(timeout_s, 1e-3) * self._wire.bytes_per_s))
        data, ending = session.read(allowed, timeout_s, terminator)
        self._wire.carry(len(data))
        if ending in ("end", "terminator"):
            return _NO_ERROR, _END_REASON if ending == "end" else _TERMINATOR_REASON, data
        if len(data) == piece:
            return _NO_ERROR, _COUNT_REASON if piece == most else 0, data
        time.sleep(max(deadline_s - time.monotonic(), 0))
        return _TIMEOUT, 0, data
