"""Files that list events one after the other, each with its own channel and length."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Finding, Integers
from apdbench.instrument._files.channel import Channel, LazyRows, WaveformFile
from apdbench.instrument._files.problems import (
    MAX_CHANNELS,
    MAX_INDEXED_EVENTS,
    last_event_cut,
    malformed,
    not_waveform,
    too_large,
)

Fetch = Callable[[Integers, int], NDArray[Any]]
"""From where some events' samples begin, and the points in each, to those samples."""

_SAMPLES_JUDGED = 20_000


@dataclass
class _Events:
    points: int
    offsets: "array[int]" = field(default_factory=lambda: array("q"))
    triggers: "array[int]" = field(default_factory=lambda: array("q"))


class EventIndex:
    """Where each channel's events are. The samples stay on disk."""

    def __init__(self) -> None:
        self._channels: dict[tuple[int, str], _Events] = {}
        self._count = self._bare = 0

    def add(self, board: int, name: str, trigger: int, points: int, offset: int) -> None:
        """``trigger`` is a number that events of one trigger share."""
        self._count += 1
        if self._count > MAX_INDEXED_EVENTS or len(self._channels) > MAX_CHANNELS:
            raise too_large(
                f"the file is over the limit of {MAX_INDEXED_EVENTS} events or {MAX_CHANNELS} "
                "channels: split it"
            )
        if not points:
            self._bare += 1
            return
        if (events := self._channels.get((board, name))) is None:
            events = self._channels[board, name] = _Events(points)
        if points != events.points:
            raise malformed(
                f"event {self._count} has {points} samples, and the earlier ones of {name} have "
                f"{events.points}: check that the file is sound and of one set-up"
            )
        events.offsets.append(offset)
        events.triggers.append(trigger % 2**63)

    def has_length(self, points: int) -> bool:
        return any(events.points == points for events in self._channels.values())

    def as_file(
        self, format_name: str, fetch: Fetch, *, cut: bool, tick_s: float = 0.0
    ) -> WaveformFile:
        """``tick_s`` is the worth of 1 in the triggers' numbers, where those are times."""
        if not self._channels and not cut:
            raise not_waveform("its events hold no samples: switch on the saving of waveforms")
        warnings = last_event_cut(self._count - self._bare, cut=cut)
        if self._bare:
            warnings.append(
                Finding(f"{self._bare} events without samples are left out", "left-out")
            )
        several = len({board for board, _ in self._channels}) > 1
        channels = []
        for board, name in sorted(self._channels, key=lambda key: (key[0], len(key[1]), key[1])):
            events = self._channels[board, name]
            offsets = np.frombuffer(events.offsets, np.int64)
            read = partial(_read, fetch, offsets, events.points)
            rows = LazyRows((len(offsets), events.points), read)
            triggers = np.frombuffer(events.triggers, np.int64)
            channel = counts_channel(f"{board}:{name}" if several else name, rows, board, triggers)
            stamps_s = (triggers - triggers[0]) * tick_s if tick_s else None
            channels.append(replace(channel, timestamps_s=stamps_s))
        return WaveformFile(format_name, channels, warnings=warnings)


def _read(fetch: Fetch, offsets: Integers, points: int, rows: slice) -> NDArray[Any]:
    return fetch(offsets[rows], points)


def counts_channel(name: str, rows: LazyRows, board: int, triggers: Integers) -> Channel:
    """A CAEN digitiser's channel. Its files state neither the interval nor the ADC's range."""
    first = rows[: 1 + _SAMPLES_JUDGED // rows.shape[1]]
    highest = 2**14 - 1 if first.max() < 2**14 else 2**16 - 1
    return Channel(
        name,
        rows,
        None,
        unit="counts",
        clip_codes=(0, highest),
        settings={"board": board},
        shot_numbers=triggers,
    )
