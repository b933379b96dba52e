"""Ctrl-C and other requests to stop: the first ends the work, and none disturbs the clean-up."""

import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# Windows has SIGBREAK (Ctrl-Break) and lacks SIGHUP (a closed terminal).
_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
]


class Interrupted(KeyboardInterrupt):
    """A signal asked the run to stop."""

    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.number = number


class Guard:
    """Runs work, and then a clean-up that no signal can cut short."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self._armed = False
        self._received: int | None = None

    def run(self, work: Callable[[], None], clean_up: Callable[[], None]) -> None:
        previous: dict[int, Any] = {}
        try:
            # The handler raises once at most, so whenever it does, the outer block is safe.
            try:
                self._armed = True
                if threading.current_thread() is threading.main_thread():
                    for number in _SIGNALS:
                        if signal.getsignal(number) not in (signal.SIG_IGN, None):
                            previous[number] = signal.signal(number, self._handle)
                work()
            finally:
                self._armed = False
        finally:
            try:
                clean_up()
            finally:
                for number, handler in previous.items():
                    signal.signal(number, handler)

    def check(self) -> None:
        """Stop now if a library swallowed the interruption."""
        if self._received is not None:
            raise Interrupted(self._received)

    def _handle(self, number: int, _: object) -> None:
        self._received = self._received or number
        if self._armed:
            self._armed = False
            raise Interrupted(number)
        with suppress(Exception):
            self._announce("please wait: the controls are going back to their safe values")
