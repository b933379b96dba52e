"""CAEN CoMPASS's binary lists. Each event ends in a count of samples, and those samples."""

import struct
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Integers
from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import WaveformFile
from apdbench.instrument._files.events import EventIndex
from apdbench.instrument._files.problems import blaming, damaged, not_waveform

# By their bit in the file's first word: the energy, the calibrated energy and the short energy.
_OPTIONAL_BYTES = {1: 2, 2: 8, 4: 2}
_HAS_SAMPLES = 8
_FLAGS_AND_PROBE_BYTES = 5
# Version 1 has neither that word nor a probe code, and a run's later files may lack the word.
_UNSTATED_BYTES = (9, 8, 7, 6, 17, 16, 15, 14)
_MOST_CHANNELS, _FEWEST_POINTS = 64, 8


def _event(between: int) -> struct.Struct:
    """Board, channel, time in picoseconds, fields that we do not need, and the count."""
    return struct.Struct(f"<2HQ{between}xI")


def read_list(source: Binary) -> WaveformFile:
    (word,) = source.unpack("<H", 0)
    if not word & _HAS_SAMPLES:
        raise not_waveform("this CoMPASS list holds no samples: switch on the saving of waveforms")
    optional = sum(size for bit, size in _OPTIONAL_BYTES.items() if word & bit)
    return _read(source, 2, _event(optional + _FLAGS_AND_PROBE_BYTES))


def _unstated_event(source: Binary) -> struct.Struct | None:
    """The layout in which the second event follows the first, later and on the same board."""
    for event in map(_event, _UNSTATED_BYTES if source.size > 64 else ()):
        board, channel, time_ps, points = event.unpack_from(source.head)
        second = event.size + 2 * points
        if points >= _FEWEST_POINTS and second + event.size <= source.size:
            board_2, channel_2, time_2_ps, points_2 = source.unpack(event.format, second)
            alike = (board, points) == (board_2, points_2) and time_ps + time_2_ps > 0
            later = channel != channel_2 or time_2_ps > time_ps
            if alike and later and max(board, channel, channel_2) < _MOST_CHANNELS:
                return event
    return None


def is_bare_list(source: Binary) -> bool:
    return _unstated_event(source) is not None


def read_bare_list(source: Binary) -> WaveformFile:
    event = _unstated_event(source)
    assert event is not None
    return _read(source, 0, event)


def _read(source: Binary, at: int, event: struct.Struct) -> WaveformFile:
    index, first_at = EventIndex(), at
    while at + event.size <= source.size:
        source.file.seek(at)
        board, channel, time_ps, points = event.unpack(source.file.read(event.size))
        end = at + event.size + 2 * points
        # A wrong count must not pass for the end of the file.
        miscounted = end > source.size and at > first_at and not index.has_length(points)
        if miscounted or channel >= _MOST_CHANNELS:
            raise damaged(f"the event at byte {at} claims {points} samples of channel {channel}")
        if end > source.size:
            break
        index.add(board, f"CH{channel}", time_ps, points, at + event.size)
        at = end
    return index.as_file(
        "CAEN CoMPASS", partial(_fetch, source.path), cut=at < source.size, tick_s=1e-12
    )


def _fetch(path: Path, offsets: Integers, points: int) -> NDArray[np.uint16]:
    block = np.empty((len(offsets), points), "<u2")
    with blaming(path), path.open("rb") as file:
        for row, offset in zip(block.view(np.uint8), offsets.tolist(), strict=True):
            file.seek(offset)
            if file.readinto(row.data) != len(row):
                raise damaged(f"the file now ends at byte {file.tell()}, within its samples")
    return block
