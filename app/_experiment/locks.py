"""One run at a time in a folder, and on an instrument. The system frees a killed run's locks."""

import hashlib
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from apdbench.analysis._core import InputError
from apdbench.instrument._link import visa_address

# These all lead to an instrument's own parser, as does its VXI-11 or HiSLIP address.
_OWN_DOORS = ("inst0", "hislip0", "4000", "5024", "5025", "5555")
_LAN = re.compile(r"(?:tcpip\d*|vicp)::(\[.*\]|[^:]+)(?:::(?!instr$)([^:]+))?(?:::instr|::socket)?")


def instrument_key(resource: str) -> str:
    """The same for the different addresses of one instrument, as far as they show it."""
    address = resource.strip().lower()
    with suppress(InputError):
        address = visa_address(resource).lower()
    if ".apdsim.invalid" in address:
        return f"{address} in process {os.getpid()}"
    if lan := _LAN.fullmatch(address):
        host, door = lan[1].replace("localhost", "127.0.0.1"), lan[2] or "inst0"
        return host if door in _OWN_DOORS and not host.startswith("127.") else f"{host} {door}"
    return re.sub(r"^(usb|gpib)0", r"\1", address).removesuffix("::instr")


def folder_key(path: Path) -> str:
    return os.path.normcase(path.resolve())


@contextmanager
def exclusive(key: str, name: object) -> Iterator[None]:
    # Not the user's own temporary folder, since a bench's PC often has several users.
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp"
    folder = Path(shared, "apdbench-locks")
    folder.mkdir(exist_ok=True)
    with suppress(OSError):
        folder.chmod(0o777)
    digest = hashlib.sha256(os.fsencode(key)).hexdigest()[:32]
    lock = filelock.FileLock(folder / f"{digest}.lock", mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{name} is in use by another run or window on this computer: wait for that to end, "
            "or stop it",
            code="in-use",
        ) from None
    try:
        yield
    finally:
        lock.release()
