"""Workarounds for pyvisa-py 0.8, each for a matter that no VISA attribute reaches."""

import re
import socket
from threading import Lock
from typing import Any

import pyvisa

_RECEIVE_BYTES = 1 << 20
_PATCHING = Lock()


def open_resource(manager: pyvisa.ResourceManager, resource: str, timeout_ms: int) -> Any:
    """Open a resource, also ``VICP::host,port::INSTR``."""
    if not (_is_pyvisa_py(manager.visalib) and re.match(r"VICP.*,\d+", resource, re.IGNORECASE)):
        return manager.open_resource(resource, open_timeout=timeout_ms)
    import pyvicp

    # pyvisa-py reads the port, but then passes all of "host,port" as the host's name.
    with _PATCHING:
        client = pyvicp.Client
        pyvicp.Client = lambda host, *rest, **named: client(host.partition(",")[0], *rest, **named)
        try:
            return manager.open_resource(resource, open_timeout=timeout_ms)
        finally:
            pyvicp.Client = client


def mend_session(resource: Any) -> None:
    if not _is_pyvisa_py(resource.visalib):
        return
    session = resource.visalib.sessions[resource.session]
    if hasattr(session, "max_recv_size") and isinstance(session.interface, socket.socket):
        session.max_recv_size = _RECEIVE_BYTES
    for owner, name in ((session, "interface"), (session.interface, "_socket")):
        if isinstance(plain := getattr(owner, name, None), socket.socket):
            timeout_s = plain.gettimeout()
            watchful = _WatchfulSocket(fileno=plain.detach())
            setattr(owner, name, watchful)
            watchful.settimeout(timeout_s)
            # With Nagle's algorithm, a query that follows a command waits about 40 ms.
            watchful.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _is_pyvisa_py(library: object) -> bool:
    return type(library).__module__.startswith("pyvisa_py")


class _WatchfulSocket(socket.socket):
    """Raises when the peer has closed; pyvisa-py and pyvicp would spin on the empty reads."""

    def recv(self, *arguments: Any) -> bytes:
        if not (received := super().recv(*arguments)):
            raise ConnectionResetError("the instrument closed it")
        return received

    def recv_into(self, *arguments: Any, **options: Any) -> int:
        if not (count := super().recv_into(*arguments, **options)):
            raise ConnectionResetError("the instrument closed it")
        return count
