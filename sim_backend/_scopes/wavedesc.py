"""The 346-byte waveform descriptor that LeCroy defined and Siglent adapted."""

import struct
from collections.abc import Mapping
from typing import Any

DESCRIPTOR_BYTES = 346


def descriptor(fields: Mapping[int, tuple[Any, ...]], *, big_endian: bool = False) -> bytes:
    """``fields`` maps a byte offset to a struct format and its values."""
    out = bytearray(DESCRIPTOR_BYTES)
    common: dict[int, tuple[Any, ...]] = {0: ("16s", b"WAVEDESC"), 36: ("i", DESCRIPTOR_BYTES)}
    for offset, (layout, *values) in {**common, **fields}.items():
        struct.pack_into((">" if big_endian else "<") + layout, out, offset, *values)
    return bytes(out)
