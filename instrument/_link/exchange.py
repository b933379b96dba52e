"""Commands, text replies and binary blocks over a transport."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle
from numbers import Real
from threading import Event

from apdbench.analysis._core import InputError
from apdbench.instrument._link.errors import CancelledError, SilenceError, TransientError
from apdbench.instrument._link.replies import number, unexpected, without_echo
from apdbench.instrument._link.transport import Transport

_BLANK = b"\r\n\0 "
# Some USB stacks fail at particular read sizes, so each reconnection takes the next one.
_CHUNK_BYTES = (1 << 19, 100_003, 1021)
_TEXT_BYTES = 4099
_LONGEST_TEXT_BYTES = 1 << 24
_LONGEST_PREFIX_BYTES = 256
_LONGEST_ERROR_QUEUE = 100
_RECONNECTION_GAPS = 10
_TRAILER_WAIT_S, _ABSENT_TRAILER_WAIT_S = 0.05, 0.002


def checked_seconds(name: str, seconds: float, *, most: float = math.inf) -> float:
    if not (isinstance(seconds, Real) and 0 < float(seconds) <= most):
        limit = f", at most {most:g}" if most < math.inf else ""
        advice = f"give a positive number of seconds{limit}"
        raise InputError(f"{name} is {seconds!r}: {advice}", code="out-of-range", setting=name)
    return float(seconds)


class Link:
    """One instrument's conversation. After a failed exchange it must be reconnected.

    Attributes:
        wait_s: How long a reply may keep silent.
        gap_s: A pause after each command and poll, for scopes that drop queries when hurried.
        least_gap_s: The same pause for scopes that are known to need one. It never shrinks.
        in_step: False while a reply, or a part of one, may still be on its way.
    """

    def __init__(self, transport: Transport, wait_s: float) -> None:
        self.transport = transport
        self.is_usb = transport.resource.upper().startswith("USB")
        self.wait_s = wait_s
        self.gap_s = self.least_gap_s = 0.0
        self.in_step = False
        self.cancel: Event | None = None
        self._chunks = cycle(_CHUNK_BYTES if self.is_usb else _CHUNK_BYTES[:1])
        self._chunk = _CHUNK_BYTES[0]
        self._buffer = bytearray()
        self._ended = False
        self._trailer_wait_s = _TRAILER_WAIT_S

    @property
    def reconnection_s(self) -> float:
        """A scope that needs pauses can hang when a connection follows hard on the last."""
        return _RECONNECTION_GAPS * self.least_gap_s

    def connect(self) -> None:
        self.in_step = False
        if self.reconnection_s:
            self.transport.close()
            self.pause(self.reconnection_s)
        self.transport.open(self.wait_s)
        self._chunk = next(self._chunks)
        self.in_step = True

    def close(self) -> None:
        self.in_step = False
        self.transport.close()

    def now_s(self) -> float:
        """The time of the latest message. Drivers use no other clock, so replays are exact."""
        return self.transport.sent_at_s

    def check_cancelled(self) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise CancelledError("the capture was cancelled")

    def pause(self, seconds: float) -> None:
        while seconds > 0:
            self.check_cancelled()
            self.transport.sleep(min(seconds, 0.02))
            seconds -= 0.02

    def write(self, command: str) -> None:
        with self._exchange(command):
            pass
        self.pause(max(self.gap_s, self.least_gap_s))

    def query_verbatim(self, query: str) -> str:
        with self._exchange(query):
            while not (self._buffer.strip(_BLANK) and self._line_ended()):
                if len(self._buffer) > _LONGEST_TEXT_BYTES:
                    raise TransientError("the reply has no end")
                self._receive_some(max(_TEXT_BYTES, len(self._buffer)), line=True)
            return self._buffer.strip(_BLANK).decode("latin-1")

    def query(self, query: str) -> str:
        """The reply's value, without the header that some scopes repeat before it."""
        return without_echo(self.query_verbatim(query))

    def query_number(self, query: str, *, positive: bool = False) -> float:
        return number(self.query(query), query, positive=positive)

    def query_word(self, query: str, *words: str) -> str:
        """The reply in capitals, which must be one of ``words``."""
        if (word := self.query(query).upper()) not in words:
            raise unexpected(word, query)
        return word

    def query_block(
        self,
        query: str,
        *,
        size: int | None = None,
        joined: bool = False,
        may_count_words: bool = False,
        line_feeds: int = 1,
    ) -> bytearray:
        """The content of an IEEE 488.2 block, read by its count.

        Args:
            size: The bytes expected. The caller still checks how many came.
            joined: The reply may be many blocks with semicolons between them.
            may_count_words: A header that falls short of ``size`` may count 16-bit words.
            line_feeds: How many of them follow the block.
        """
        with self._exchange(query):
            if size and self.transport.marks_end:
                # Fewer, longer reads. None goes past the block, whose end mark can be lost.
                self._receive_some(size)
            length = self._block_length()
            if length is None:
                return self._indefinite_block(size)
            content = self._take(length)
            missing = (size or 0) - length
            if may_count_words and 0 < length <= missing and self._has(line_feeds + 1):
                content += self._take(length)
            while joined and self._semicolon_follows(ahead=(size or 0) - len(content)):
                content += self._take(self._block_length() or 0)
            self._drop_trailer(line_feeds)
            return content

    @contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        self.check_cancelled()
        if not self.in_step:
            raise TransientError(f"{command} was not sent: the link is out of step")
        # Stays False through any exception, Ctrl-C too.
        self.in_step = False
        self._buffer, self._ended = bytearray(), False
        try:
            self.transport.write(command.encode("latin-1") + b"\n", self.wait_s)
            yield
        except TransientError as error:
            raise type(error)(f"{command}: {error}") from error
        self.in_step = True

    def _line_ended(self) -> bool:
        return self._ended or self._buffer.rstrip(b"\0").endswith(b"\n")

    def _receive(self, count: int, wait_s: float, *, line: bool = False) -> bool:
        self.check_cancelled()
        received, self._ended = self.transport.read(min(count, self._chunk), wait_s, line=line)
        self._buffer += received
        return bool(received)

    def _receive_some(self, count: int, *, line: bool = False) -> None:
        if not self._receive(count, self.wait_s, line=line):
            raise TransientError(f"the reply is {'cut short' if self._buffer else 'empty'}")

    def _need(self, count: int) -> None:
        while (missing := count - len(self._buffer)) > 0:
            self._receive_some(missing)

    def _has(self, count: int) -> bool:
        """Whether ``count`` more bytes come at once. If not, those that came may be lost."""
        with suppress(SilenceError):
            while (missing := count - len(self._buffer)) > 0 and not self._ended:
                if not self._receive(missing, self._trailer_wait_s):
                    break
        return len(self._buffer) >= count

    def _take(self, count: int) -> bytearray:
        self._need(count)
        if count < len(self._buffer) // 2:
            taken = self._buffer[:count]
            del self._buffer[:count]
        else:
            taken, self._buffer = self._buffer, self._buffer[count:]
            del taken[count:]
        return taken

    def _block_length(self) -> int | None:
        """Read up to the block's first byte. None is a block of indefinite length."""
        prefix = bytearray()
        while (byte := self._take(1)) != b"#":
            prefix = (prefix + byte).lstrip(_BLANK)
            if prefix.endswith(b"\n") or len(prefix) > _LONGEST_PREFIX_BYTES:
                raise TransientError(f"{bytes(prefix[:40])!r} came in place of a block")
        width = self._take(1)
        if width == b"0":
            return None
        digits = bytearray()
        if width == b"(":
            while len(digits) < 20 and (byte := self._take(1)) != b")":
                digits += byte
        elif width in b"123456789ABCDEF":
            digits = self._take(int(width, 16))
        if not digits.isdigit():
            raise TransientError(f"the block's header is {b'#' + width + digits!r}")
        return int(digits)

    def _indefinite_block(self, size: int | None) -> bytearray:
        if size is not None:
            content = self._take(size)
            self._drop_trailer(1)
            return content
        if not self.transport.marks_end:
            raise TransientError(
                "the block has no length, and a socket marks no end (a TCPIP::host::INSTR "
                "address does)"
            )
        while not self._ended:
            self._receive(1 << 30, self.wait_s)
        return self._buffer.removesuffix(b"\n")

    def _semicolon_follows(self, *, ahead: int) -> bool:
        if ahead > 0 and not self._ended:
            self._need(1)
        if not (self._has(1) and self._buffer.startswith(b";")):
            return False
        del self._buffer[:1]
        # One long read is much quicker than three short ones for each block.
        if not self._buffer and ahead > 0:
            self._receive(ahead, self.wait_s)
        return True

    def _drop_trailer(self, line_feeds: int) -> None:
        # A line feed that comes after this wait is skipped at the start of the next reply.
        came = self._has(1)
        if came:
            self._has(line_feeds + self._buffer.startswith(b"\r"))
        self._trailer_wait_s = _TRAILER_WAIT_S if came else _ABSENT_TRAILER_WAIT_S
        if self._buffer.strip(_BLANK):
            raise TransientError("the block is longer than its header says")


def read_error_queue(link: Link, query: str = ":SYST:ERR?") -> list[str]:
    """Empty the SCPI error queue and return its entries, oldest first."""
    errors: list[str] = []
    while len(errors) < _LONGEST_ERROR_QUEUE:
        reply = link.query_verbatim(query)
        code = re.match(r"(?:\S+ +)??([+-]?\d+)\b", reply)
        if code is None and "no error" not in reply.lower():
            raise unexpected(reply, query)
        if code is None or int(code[1]) == 0:
            break
        errors.append(reply)
    return errors
