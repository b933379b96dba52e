"""CAEN WaveDump's binary files, with a header of six words before each event."""

import struct

from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import Channel, WaveformFile
from apdbench.instrument._files.problems import damaged, unsupported

_HEADER_BYTES = 24
_SIZE, _CHANNEL = 0, 3
_HIGHEST_CODE = 2**14 - 1


def is_wavedump(source: Binary) -> bool:
    """There is no signature, but the second event, or the end, must be where the first says."""
    if source.size <= _HEADER_BYTES:
        return False
    size, board, _, channel = struct.unpack_from("<4I", source.head)
    if size < _HEADER_BYTES + 8 or size % 2 or board > 0xFFFF or channel > 127:
        return False
    return size == source.size or (
        size + 8 <= source.size and source.unpack("<2I", size) == (size, board)
    )


def read_wavedump(source: Binary) -> WaveformFile:
    size, _, _, channel = source.unpack("<4I", 0)
    count, rest = divmod(source.size, size)
    if rest:
        source.require(count * size, size, f"event {count + 1}")
    headers = source.rows(0, "<u4", (count, 4), size)[:]
    if (other := (headers[:, _SIZE] != size) | (headers[:, _CHANNEL] != channel)).any():
        event = int(other.argmax())
        raise damaged(f"event {event + 1}, at byte {event * size}, has another length or channel")
    samples = source.rows(_HEADER_BYTES, "<u2", (count, (size - _HEADER_BYTES) // 2), size)
    if samples[:1].max() > _HIGHEST_CODE:
        raise unsupported(
            "the WaveDump binary of an 8-bit or x742 digitiser", "set OUTPUT_FILE_FORMAT to ASCII"
        )
    trace = Channel(f"CH{channel}", samples, None, unit="counts", clip_codes=(0, _HIGHEST_CODE))
    return WaveformFile("CAEN WaveDump", [trace])
