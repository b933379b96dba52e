"""One TCP connection, which carries replies in pieces and at a limited speed."""

import select
import socket
import time
from collections.abc import Iterator

POLL_S = 0.05
_MOST_INPUT_BYTES = 1 << 24
# A slow link still delivers something this often.
_BURST_S = 0.005


class Wire:
    def __init__(self, peer: socket.socket, piece_bytes: int, bytes_per_s: float) -> None:
        self.peer, self.piece_bytes, self.bytes_per_s = peer, piece_bytes, bytes_per_s
        self._free_at_s = 0.0

    def has_input(self) -> bool:
        return bool(select.select([self.peer], [], [], POLL_S)[0])

    def read(self, count: int) -> bytes:
        if count > _MOST_INPUT_BYTES:
            raise ConnectionResetError
        data = bytearray()
        while len(data) < count:
            data += self.read_some(count - len(data))
        return bytes(data)

    def read_some(self, most: int = 1 << 16) -> bytes:
        if not (data := self.peer.recv(most)):
            raise ConnectionResetError
        return data

    def pieces(self, data: bytes) -> Iterator[tuple[memoryview, bool]]:
        """Each piece of a reply, and whether it is the last."""
        for start in range(0, len(data), self.piece_bytes):
            stop = start + self.piece_bytes
            yield memoryview(data)[start:stop], stop >= len(data)

    def carry(self, count: int) -> None:
        """Take the time that so many bytes need. Oversleeping is made up for."""
        now_s = time.perf_counter()
        self._free_at_s = max(self._free_at_s, now_s - _BURST_S) + count / self.bytes_per_s
        if self._free_at_s > now_s:
            time.sleep(self._free_at_s - now_s)

    def send(self, data: bytes | memoryview) -> None:
        burst = int(max(1, min(len(data), self.bytes_per_s * _BURST_S)))
        for start in range(0, len(data), burst):
            part = memoryview(data)[start : start + burst]
            self.carry(len(part))
            self.peer.sendall(part)
