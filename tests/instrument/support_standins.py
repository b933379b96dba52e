"""Shutters and supplies as their manuals describe them, on a pty or a loopback socket.

Each knows what really reaches the diode, which is what the tests judge by.
"""

import os
import re
import select
import socket
import threading
from contextlib import ExitStack, contextmanager

import pytest


class Sc10:
    """SC10 manual 8654-D02, "Keywords": CR ends a command, which is echoed; `ens` toggles."""

    ends, baud = b"\r", 9600

    def __init__(self, enabled=False):
        self.enabled, self.mode, self.tripped, self.stuck_open = enabled, 1, False, False
        self.toggles = 0

    @property
    def is_open(self):
        return self.stuck_open or (self.enabled and not self.tripped)

    def answer(self, line):
        replies = {
            "ens?": int(self.enabled),
            "closed?": int(not self.is_open),
            "mode?": self.mode,
            "interlock?": int(self.tripped),
        }
        if line == "ens":
            self.enabled, self.toggles = not self.enabled, self.toggles + 1
            return "ens\r> "
        return f"{line}\r{replies.get(line, 'Command error CMD_NOT_DEFINED')}\r> "


class Supply:
    """The set point always reads back, whatever the output does."""

    ends, baud, reply_end = b"\n", None, "\n"
    unlocked_v = 42.0

    def __init__(self):
        self.set_v, self.on, self.interlock_closed, self.limit_v = 0.0, True, True, 1e9
        self.history_v, self.errors, self.on_set = [0.0], [], lambda value: None

    @property
    def diode_v(self):
        most_v = min(self.limit_v, 1e9 if self.interlock_closed else self.unlocked_v)
        return min(self.set_v, most_v) if self.on else 0.0

    @property
    def in_compliance(self):
        return int(self.on and self.set_v > self.limit_v)

    def answer(self, line):
        header, _, value = line.strip().upper().removeprefix(":").partition(" ")
        if header == "SOUR:VOLT":
            self.set_v = float(value)
            self.history_v.append(self.set_v)
            return self.on_set(self.set_v)
        if header == "SYST:ERR?":
            return (self.errors.pop(0) if self.errors else '0,"No error"') + self.reply_end
        replies = {"SOUR:VOLT?": f"{self.set_v:+.6E}", **self.states()}
        if header in replies:
            return f"{replies[header]}{self.reply_end}"
        return self.errors.append('-113,"Undefined header"') if header else None


class Keithley2400(Supply):
    """User's manual, sections 14 and 18, on RS-232 with CR. An open interlock turns it off."""

    ends, baud, reply_end, unlocked_v = b"\r", 19200, "\r", 0.0

    def states(self):
        return {
            "SOUR:FUNC?": "VOLT",
            "OUTP?": int(self.on and self.interlock_closed),
            "SENS:CURR:PROT:TRIP?": self.in_compliance,
        }


class Keithley2450(Supply):
    """Reference manual 2450-901-01, pages 6-33, 6-72 and 6-74: 1 is a closed interlock."""

    unlocked_v = 37.0

    def states(self):
        return {
            "SOUR:FUNC?": "VOLT",
            "OUTP?": int(self.on),
            "OUTP:INT:TRIP?": int(self.interlock_closed),
            "SOUR:VOLT:ILIM:TRIP?": self.in_compliance,
            "SOUR:VOLT:PROT:TRIP?": 0,
        }


class Keithley6487(Supply):
    """Reference manual, page 10-14: bit 14 is compliance, and bit 6 only says "reading"."""

    ends, baud, reply_end, unlocked_v = b"\r", 9600, "\n\r", 0.0

    def states(self):
        return {
            "SOUR:VOLT:STAT?": int(self.on),
            "SOUR:VOLT:INT:FAIL?": int(not self.interlock_closed),
            "STAT:MEAS:COND?": 64 + 16384 * self.in_compliance,
        }


class KeysightB2900(Supply):
    """1 is an open interlock. Its whole numbers have a sign."""

    def states(self):
        return {
            "SOUR:FUNC:MODE?": "VOLT",
            "OUTP?": int(self.on),
            "SYST:INT:TRIP?": f"{not self.interlock_closed:+d}",
            "SENS:CURR:PROT:TRIP?": self.in_compliance,
        }


SUPPLIES = {
    "keithley-2400": Keithley2400,
    "keithley-2450": Keithley2450,
    "keithley-6487": Keithley6487,
    "keysight-b2900": KeysightB2900,
}


@contextmanager
def served(device):
    """Yields the device's VISA address: a pty if it has a baud rate, and else a socket."""
    stop, buffers = threading.Event(), {}
    with ExitStack() as stack:
        listener = None
        if device.baud:
            termios, tty = pytest.importorskip("termios"), pytest.importorskip("tty")
            near, far = os.openpty()
            stack.callback(os.close, near)
            stack.callback(os.close, far)
            tty.setraw(far)
            address, buffers[near] = f"ASRL{os.ttyname(far)}::INSTR", b""
        else:
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"

        def hear(end):
            data = os.read(end, 4096) if device.baud else end.recv(4096)
            if not data:
                return buffers.pop(end)
            if device.baud and termios.tcgetattr(far)[4] != getattr(termios, f"B{device.baud}"):
                return None
            *lines, buffers[end] = re.split(device.ends, buffers[end] + data)
            for line in lines:
                if reply := (device.answer(line.decode()) or "").encode():
                    os.write(end, reply) if device.baud else end.sendall(reply)

        def serve():
            while not stop.is_set():
                for end in select.select([*buffers, *filter(None, [listener])], [], [], 0.01)[0]:
                    if end is listener:
                        buffers[stack.enter_context(listener.accept()[0])] = b""
                    else:
                        hear(end)

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield address
        finally:
            stop.set()
            thread.join()
