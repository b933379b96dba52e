"""WAVEDESC blocks built from the offsets in LeCroy's remote control manual."""

import struct

import numpy as np


def wavedesc(codes, *, order="<", times=(), captured=None, fields=()):
    """``codes`` is segments x points; ``fields`` holds (offset, layout, value) to overwrite."""
    codes = np.atleast_2d(codes)
    captured = len(codes) if captured is None else captured
    stamps = np.asarray(times, dtype=f"{order}f8").tobytes()
    header = bytearray(346)
    header[:8] = b"WAVEDESC"
    standard = [
        (32, "h", codes.itemsize - 1),
        (34, "h", order == "<"),
        (36, "i", 346),
        (48, "i", len(stamps)),
        (60, "i", codes.nbytes),
        (116, "i", codes.size),
        (128, "i", captured * codes.shape[1] - 1),
        (144, "i", captured),
        (156, "f", 2.0**-13),
        (160, "f", -1.0),
        (164, "f", 31745),
        (168, "f", -32001),
        (176, "f", 1e-9),
        (180, "d", -5e-9),
    ]
    for offset, layout, value in [*standard, *fields]:
        struct.pack_into(order + layout, header, offset, value)
    return bytes(header) + stamps + codes.astype(codes.dtype.newbyteorder(order)).tobytes()
