"""CAEN WaveDump's binary files: one for each channel, with a header before each event."""

import re
import struct

import numpy as np

from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import WaveformFile
from apdbench.instrument._files.events import counts_channel
from apdbench.instrument._files.problems import last_event_cut, malformed, unsupported

_HEADER_BYTES, _X742_HEADER_BYTES = 24, 32
_SIZE, _CHANNEL, _EVENT = 0, 3, 4
_X742_POINTS = (136, 256, 520, 1024)


def is_wavedump(source: Binary) -> bool:
    """There is no signature, but the second event, or the end, must be where the first says."""
    if source.size <= _HEADER_BYTES:
        return False
    size, board, _, channel = struct.unpack_from("<4I", source.head)
    if not _HEADER_BYTES + 8 <= size <= source.size or size % 2 or board > 0xFFFF or channel > 127:
        return False
    return source.head.startswith(source.read(size, min(8, source.size - size), ""))


def read_wavedump(source: Binary) -> WaveformFile:
    size, board, _, channel = source.unpack("<4I", 0)
    count, rest = divmod(source.size, size)
    headers = source.rows(0, "<u4", (count, 5), size)[:]
    if (other := (headers[:, _SIZE] != size) | (headers[:, _CHANNEL] != channel)).any():
        event = int(other.argmax())
        raise malformed(
            f"event {event + 1}, at byte {event * size}, has another length or channel than the "
            "first: check that the file is sound and of one set-up"
        )
    start, dtype = _sample_layout(source, size)
    rows = source.rows(start, dtype, (count, (size - start) // dtype.itemsize), size)
    # An x742 gives its trigger input the number of the next group's first channel.
    trigger_input = re.match(r"TR_\d_\d", source.path.name)
    name = trigger_input[0] if trigger_input else f"CH{channel}"
    trace = counts_channel(name, rows, board, headers[:, _EVENT].astype(np.int64))
    return WaveformFile("CAEN WaveDump", [trace], warnings=last_event_cut(count, cut=rest > 0))


def _sample_layout(source: Binary, size: int) -> tuple[int, np.dtype[np.generic]]:
    """Where an event's samples begin, and their type. Only the first event's values tell."""
    if source.array(_X742_HEADER_BYTES, "<u2", (size - 32) // 2, "an event").max(initial=0) < 2**14:
        return _HEADER_BYTES, np.dtype("<u2")
    for start in (_X742_HEADER_BYTES, _HEADER_BYTES):
        if (points := (size - start) / 4) in _X742_POINTS:
            with np.errstate(invalid="ignore"):
                if (abs(source.array(start, "<f4", int(points), "an event")) < 2**13).all():
                    return start, np.dtype("<f4")
    raise unsupported(
        "the WaveDump binary of an 8-bit digitiser", "set OUTPUT_FILE_FORMAT to ASCII"
    )
