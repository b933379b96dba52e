"""Bytes to and from an instrument, through PyVISA."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode

from apdbench.analysis._core import InputError
from apdbench.instrument._link.errors import DisconnectedError, InstrumentError, SilenceError
from apdbench.instrument._link.pyvisa_py import mend_session, open_resource


class Transport(Protocol):
    """A connection and its clock, so that a transcript can stand in for both."""

    resource: str
    marks_end: bool
    """Whether the link says where a reply ends; a plain socket does not."""
    sent_at_s: float
    """When the latest message was sent."""

    def open(self, wait_s: float) -> None: ...

    def close(self) -> None: ...

    def write(self, message: bytes, wait_s: float) -> None: ...

    def read(self, count: int, wait_s: float, *, line: bool) -> tuple[bytes, bool]:
        """Up to ``count`` bytes, or up to a line feed, and whether the reply ended there."""

    def sleep(self, seconds: float) -> None: ...


class VisaTransport:
    def __init__(self, resource: str, visa_library: str) -> None:
        self.resource = resource
        self.sent_at_s = 0.0
        self.marks_end = not (
            resource.upper().endswith("::SOCKET") or resource.upper().startswith("ASRL")
        )
        self._manager = _resource_manager(visa_library)
        self._session: Any = None
        self._attributes: dict[ResourceAttribute, int] = {}
        self._cleanup = ExitStack()
        self._opened_before = False

    def open(self, wait_s: float) -> None:
        self.close()
        began_s = time.perf_counter()
        try:
            self._session = open_resource(self._manager, self.resource, _milliseconds(wait_s))
        except Exception as error:
            raise self._refusal(error, slow=time.perf_counter() - began_s > wait_s / 2) from error
        self._cleanup.callback(self._session.close)
        self._cleanup.enter_context(
            self._session.ignore_warning(
                StatusCode.success_max_count_read, StatusCode.success_device_not_present
            )
        )
        self._attributes.clear()
        with self._translated():
            mend_session(self._session)
            self._set(ResourceAttribute.timeout_value, _milliseconds(wait_s))
            self._set(ResourceAttribute.termchar, ord("\n"))
        # A new socket starts empty, and pyvisa-py's clear can hang on one; other links keep
        # an unread reply until they are cleared.
        if self._opened_before and self.marks_end and not self.resource.upper().startswith("VICP"):
            with suppress(pyvisa.Error, OSError, NotImplementedError):
                self._session.clear()
        self._opened_before = True

    def close(self) -> None:
        self._session = None
        # Closing a broken connection fails in as many ways as there are backends.
        with suppress(Exception):
            self._cleanup.close()

    def write(self, message: bytes, wait_s: float) -> None:
        self.sent_at_s = time.perf_counter()
        with self._translated():
            self._set(ResourceAttribute.timeout_value, _milliseconds(wait_s))
            self._session.visalib.write(self._session.session, message)

    def read(self, count: int, wait_s: float, *, line: bool) -> tuple[bytes, bool]:
        with self._translated():
            self._set(ResourceAttribute.timeout_value, _milliseconds(wait_s))
            # Searching samples for line feeds slows a transfer up to 400 times.
            self._set(ResourceAttribute.termchar_enabled, line and not self.marks_end)
            received, status = self._session.visalib.read(self._session.session, count)
        ended = len(received) < count and status != StatusCode.success_max_count_read
        return received, ended and self.marks_end

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def _set(self, attribute: ResourceAttribute, value: int) -> None:
        if self._attributes.get(attribute) != value:
            self._session.set_visa_attribute(attribute, value)
            self._attributes[attribute] = value

    @contextmanager
    def _translated(self) -> Iterator[None]:
        if self._session is None:
            raise DisconnectedError("the connection is closed")
        try:
            yield
        # pyvisa-py lets through the errors of sockets, RPC, USB and VICP, which share no base.
        except Exception as error:
            code = getattr(error, "error_code", None)
            if code == StatusCode.error_timeout or isinstance(error, TimeoutError):
                raise SilenceError("no answer in time") from error
            raise DisconnectedError(f"the connection failed ({_reason(error)})") from error

    def _refusal(self, error: Exception, *, slow: bool) -> Exception:
        if getattr(error, "error_code", None) == StatusCode.error_invalid_resource_name:
            return InputError(
                f"{self.resource!r} is no VISA address: write one like "
                "TCPIP::192.168.1.20::INSTR or TCPIP::192.168.1.20::5025::SOCKET"
            )
        if isinstance(error, ValueError | NotImplementedError):
            return InstrumentError(
                f"the VISA library cannot open {self.resource}: {_reason(error)}. "
                "Check the address, or install the vendor's VISA"
            )
        return (SilenceError if slow else DisconnectedError)(f"cannot connect ({_reason(error)})")


def list_resources(visa_library: str = "") -> tuple[str, ...]:
    """The addresses that the VISA library finds. This may broadcast on the local network."""
    manager = _resource_manager(visa_library)
    try:
        return tuple(sorted(set(manager.list_resources("?*"))))
    except (pyvisa.Error, OSError) as error:
        raise InstrumentError(
            f"the search for instruments failed: {_reason(error)}. Type the address instead"
        ) from error


def _resource_manager(visa_library: str) -> pyvisa.ResourceManager:
    # PyVISA shares one manager among all users of a library, so it is never closed here.
    try:
        return pyvisa.ResourceManager(visa_library)
    except (pyvisa.Error, OSError, ValueError) as error:
        raise InputError(
            f"cannot load the VISA library {visa_library!r}: {_reason(error)}. "
            "Use @py, which needs no vendor's software"
        ) from error


def _milliseconds(seconds: float) -> int:
    return max(1, round(seconds * 1000))


def _reason(error: BaseException) -> str:
    text = " ".join(str(error).split()).rstrip(".")
    return text or (_reason(error.__cause__) if error.__cause__ else type(error).__name__)
