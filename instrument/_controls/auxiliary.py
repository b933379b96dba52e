"""Shutters, attenuators, bias supplies and other instruments that take text commands."""

from collections.abc import Callable
from threading import RLock
from typing import Self, TypeVar

from apdbench.analysis._core import USUAL_TIMEOUT_S, InputError
from apdbench.instrument._link import (
    DisconnectedError,
    InstrumentError,
    Link,
    LinkLostError,
    SilenceError,
    TransientError,
    VisaTransport,
    checked_seconds,
    read_error_queue,
)

_T = TypeVar("_T")
ERROR_QUERY = "SYST:ERR?"


class AuxiliaryInstrument:
    """A VISA instrument whose messages end in a line feed.

    No command is ever sent twice, as it might move something twice. After a failure, the next
    call reconnects.

    Args:
        error_query: The query that takes one entry from the error queue, or None if it has none.
    """

    def __init__(
        self,
        resource: str,
        *,
        visa_library: str = "",
        timeout_s: float = USUAL_TIMEOUT_S,
        error_query: str | None = ERROR_QUERY,
    ) -> None:
        self.resource = resource
        self._error_query = None if error_query is None else one_line(error_query)
        wait_s = checked_seconds("timeout_s", timeout_s, most=3600)
        self._link = Link(VisaTransport(resource, visa_library), wait_s)
        self._lock = RLock()
        self._closed = False
        self.reconnect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, command: str, *, check: bool = True) -> None:
        """Send a command and, with ``check``, raise if the instrument then reports an error."""
        one_line(command, sets=True)
        with self._lock:
            self._call(lambda: self._link.write(command))
            if check and (errors := self.clear_errors()):
                raise InstrumentError(
                    f"{self.resource} refused {command!r}: {'; '.join(errors)}. "
                    "Check the command and its value in the instrument's manual"
                )

    def query(self, query: str) -> str:
        return self._call(lambda: self._link.query_verbatim(one_line(query)))

    def clear_errors(self) -> list[str]:
        """Empty the error queue, and return what it held."""
        query = self._error_query
        return [] if query is None else self._call(lambda: read_error_queue(self._link, query))

    def reconnect(self) -> None:
        with self._lock:
            self._link.close()
            self._call(lambda: None)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._link.close()

    def _call(self, operation: Callable[[], _T]) -> _T:
        with self._lock:
            if self._closed:
                raise InputError(f"{self.resource} has been closed: open it again")
            try:
                if not self._link.in_step:
                    self._link.connect()
                return operation()
            except TransientError as fault:
                self._link.close()
                lost = isinstance(fault, SilenceError | DisconnectedError)
                raise (LinkLostError if lost else InstrumentError)(
                    f"{self.resource}: {fault}. Check the address, the cable and that the "
                    "instrument knows the command"
                ) from fault


def one_line(text: str, setting: str | None = None, *, sets: bool = False) -> str:
    """Refuse text that would be more than one message, or that ``sets`` but would be answered."""
    if not (isinstance(text, str) and text.strip() and text.isascii() and text.isprintable()):
        raise InputError(f"cannot send {text!r}: give one line of plain ASCII", setting=setting)
    if sets and "?" in text:
        advice = "give the command that sets, with no '?'" if setting else "send it with query()"
        raise InputError(f"{text!r} is a query: {advice}", setting=setting)
    return text
