"""LeCroy .trc."""

import struct

from apdbench.instrument._drivers import decode_waveform
from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import SHOTS_FIELDS, Channel, WaveformFile
from apdbench.instrument._files.problems import damaged

_TEMPLATE_1_BYTES, _TEMPLATE_2_BYTES = 320, 346
# The fields that are read: their size, and where they stand in templates 1 and 2.
_MOVED = {
    "mark, sample type and byte order": (36, 0, 0),
    "length of the user's text": (4, 40, 40),
    "length of the trigger times": (4, 44, 48),
    "length of the samples": (4, 48, 60),
    "instrument": (16, 56, 76),
    "points, and the first and last valid": (16, 92, 116),
    "segments": (4, 108, 144),
    "sweeps": (4, 116, 148),
    "gain and offset": (8, 120, 156),
    "bits": (2, 132, 172),
    "interval, first time and units": (116, 134, 176),
    "record type": (2, 270, 316),
}


def read_trc(source: Binary) -> WaveformFile:
    start = source.head.index(b"WAVEDESC")
    if source.head.startswith(b"LECROY_1_", start + 16):
        shots = decode_waveform(_as_template_2(source, start))
    else:
        shots = decode_waveform(source.read(0, source.size, "the waveform"))
    shared = {name: getattr(shots, name) for name in SHOTS_FIELDS}
    channel = Channel(shots.channel or "1", shots.codes, shots.dt_s, **shared)
    return WaveformFile("LeCroy .trc", [channel])


def _as_template_2(source: Binary, start: int) -> bytearray:
    old, new = source.read(start, _TEMPLATE_1_BYTES, "the descriptor"), bytearray(_TEMPLATE_2_BYTES)
    order = "<" if old[34] else ">"
    (size,) = struct.unpack_from(order + "i", old, 36)
    if size < _TEMPLATE_1_BYTES:
        raise damaged(f"the descriptor claims {size} bytes")
    for width, old_at, new_at in _MOVED.values():
        new[new_at : new_at + width] = old[old_at : old_at + width]
    struct.pack_into(order + "i", new, 36, len(new))
    struct.pack_into(order + "2f", new, 164, *struct.unpack_from(order + "2h", old, 128))
    # The coupling and the source are numbered otherwise, so they stay unknown.
    new[326:328] = new[344:346] = b"\xff\xff"
    return new + source.read(start + size, source.size - start - size, "the waveform")
