"""Ctrl-C and other requests to stop: the first ends the work, and none disturbs the clean-up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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


@contextmanager
def on_signals(handle: Callable[[int], None]) -> Iterator[None]:
    """Meanwhile, each request to stop calls ``handle``. Only the main thread can receive them."""
    previous: dict[int, Any] = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    previous[number] = signal.signal(number, lambda got, _: handle(got))
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class StopRequest:
    """A handler that raises `Interrupted` once at most, so that a second clean-up cannot fail."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self.armed = True
        self.received: int | None = None

    def __call__(self, number: int) -> None:
        self.received = self.received or number
        if self.armed:
            self.armed = False
            raise Interrupted(number)
        with suppress(Exception):
            self._announce("please wait: the bench is being left safe")

    def check(self) -> None:
        """Stop now if a library swallowed the interruption."""
        if self.received is not None:
            raise Interrupted(self.received)
