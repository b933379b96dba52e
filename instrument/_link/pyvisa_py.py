"""Workarounds for pyvisa-py 0.7 and 0.8, each for a matter that no VISA attribute reaches."""

import logging
import re
import socket
from importlib import import_module
from threading import Lock
from typing import Any

import pyvisa

_RECEIVE_BYTES = 1 << 20
_SYNCHRONISED = 0
# Of VICP, VXI-11 and HiSLIP.
_CLIENTS_SOCKETS = ("_socket", "sock", "_sync", "_async")
_LOG = logging.getLogger("apdbench")
_PATCHING = Lock()


def open_resource(manager: pyvisa.ResourceManager, resource: str, timeout_ms: int) -> Any:
    """Open a resource, also ``VICP::host,port::INSTR``."""
    if _is_pyvisa_py(manager.visalib):
        hislip = vars(import_module("pyvisa_py.protocols.hislip"))
        # It prints a note on overlapped mode, and stdout belongs to the caller.
        hislip["print"] = _LOG.debug
        hislip["receive_exact_into"] = _fill
    if not (_is_pyvisa_py(manager.visalib) and re.match(r"VICP.*,\d+", resource)):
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
    client = session.interface
    if isinstance(client, socket.socket):
        session.max_recv_size = _RECEIVE_BYTES
    for owner, name in ((session, "interface"), *((client, name) for name in _CLIENTS_SOCKETS)):
        if isinstance(plain := getattr(owner, name, None), socket.socket):
            timeout_s = plain.gettimeout()
            watchful = _WatchfulSocket(fileno=plain.detach())
            setattr(owner, name, watchful)
            watchful.settimeout(timeout_s)
            # With Nagle's algorithm, a query that follows a command waits about 40 ms.
            watchful.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(client, "device_read"):
        # VXI-11: before each piece of a read, all the time since the read began is taken off
        # the timeout again, so a block in small pieces soon has none left.
        read_piece = client.device_read
        client.device_read = lambda link, size, _, *rest: read_piece(
            link, size, session._io_timeout, *rest
        )
    if hasattr(client, "async_device_clear"):
        # HiSLIP: replies are matched by the numbers of synchronised mode, which it never asks for.
        complete = client.device_clear_complete
        client.device_clear_complete = lambda _preferred: complete(_SYNCHRONISED)
        client.device_clear_complete(client.async_device_clear())


def abandon(resource: Any) -> None:
    """Drop a broken VXI-11 connection, whose polite closing would wait 5 s for an answer."""
    if _is_pyvisa_py(resource.visalib):
        client = resource.visalib.sessions[resource.session].interface
        if hasattr(client, "destroy_link"):
            client.destroy_link = lambda _link: None


def _fill(peer: socket.socket, buffer: bytearray) -> None:
    """In place of 0.7's, which spins for ever when the peer closes during HiSLIP's greeting."""
    rest = memoryview(buffer)
    while rest:
        if not (count := peer.recv_into(rest)):
            raise ConnectionResetError("the instrument closed it")
        rest = rest[count:]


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
