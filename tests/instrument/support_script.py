"""Instruments made of canned replies, which owe nothing to the simulator."""

from apdbench.instrument._link.errors import SilenceError
from apdbench.instrument._link.exchange import Link
from apdbench.instrument._scope.open import identify
from apdbench.instrument._scope.scope import Scope


def block(content, digits=9):
    return b"#%d%0*d" % (digits, digits, len(content)) + bytes(content)


class Script:
    """A transport on a pretend clock.

    ``replies`` maps a query to text, to raw bytes, to a list of these to give in turn (the last
    repeats), or to a function of the script. ``HEADER value`` changes a text reply to ``HEADER?``.
    A query with no entry gets no reply.
    """

    resource = "SCRIPT"

    def __init__(self, replies, *, marks_end=False, packet=1 << 30):
        self.replies = {key: list(v) if isinstance(v, list) else v for key, v in replies.items()}
        self.marks_end, self.packet = marks_end, packet
        self.sent, self.unread, self.sent_at_s, self.clock_s = [], b"", 0.0, 0.0

    def open(self, wait_s):
        self.unread = b""

    def close(self):
        pass

    def sleep(self, seconds):
        self.clock_s += seconds

    def write(self, message, wait_s):
        command = message.decode().removesuffix("\n")
        self.sent.append(command)
        self.sent_at_s = self.clock_s
        header, _, value = command.partition(" ")
        if isinstance(self.replies.get(f"{header}?"), str) and value:
            self.replies[f"{header}?"] = value
        reply = self.replies.get(command, b"")
        if isinstance(reply, list):
            reply = reply.pop(0) if len(reply) > 1 else reply[0]
        reply = reply(self) if callable(reply) else reply
        self.unread += reply.encode("latin-1") + b"\n" if isinstance(reply, str) else reply

    def read(self, count, wait_s, *, line):
        if line and not self.marks_end and b"\n" in self.unread:
            count = min(count, self.unread.index(b"\n") + 1)
        if not self.unread or (len(self.unread) < count and not self.marks_end):
            self.unread = b""
            self.clock_s += wait_s
            raise SilenceError("no answer in time")
        count = min(count, self.packet)
        received, self.unread = self.unread[:count], self.unread[count:]
        return received, self.marks_end and not self.unread

    def last(self, header):
        """The value most recently sent for a header."""
        return next(c.partition(" ")[2] for c in reversed(self.sent) if c.startswith(header + " "))

    def link(self):
        link = Link(self, 2.0)
        link.connect()
        return link

    def scope(self, driver=None):
        return Scope(*identify(self, 5.0, driver))
