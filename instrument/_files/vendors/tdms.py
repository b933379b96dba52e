"""NI's .tdms, through npTDMS."""

import io
import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Finding
from apdbench.instrument._files.binary import Binary, code_limits
from apdbench.instrument._files.channel import (
    FEWEST_WRITTEN_POINTS,
    Channel,
    LazyRows,
    WaveformFile,
    trigger_times,
    without_counter,
)
from apdbench.instrument._files.problems import (
    blaming,
    check_loadable,
    damaged,
    last_event_cut,
    library_errors,
    mismatched,
    unsupported,
)
from apdbench.instrument._files.text import Heading, find_unit, split_heading
from apdbench.instrument._files.time_axis import LONGEST_BARE_STEP, TIMES_RUN_ON, even_axis

_MOST_UNTITLED_CHANNELS = 8
_LOCK = threading.RLock()


class _Reopened:
    """The file as npTDMS holds it. It is open only during a read, and believes no stated size."""

    def __init__(self, path: Path, size: int) -> None:
        self._path, self._size = path, size
        self._file: io.BufferedReader
        self.complaints: set[str] = set()

    @contextmanager
    def opened(self) -> Iterator[None]:
        from nptdms.log import log_manager

        # The library reports faults only to the terminal, and carries on.
        with _LOCK, blaming(self._path), self._path.open("rb") as self._file:
            log_manager.console_handler.addFilter(self._note)
            try:
                with library_errors("the TDMS file"), np.errstate(all="ignore"):
                    yield
            finally:
                log_manager.console_handler.removeFilter(self._note)

    def _note(self, record: logging.LogRecord) -> bool:
        self.complaints.add(record.name)
        return False

    def read(self, size: int) -> bytes:
        return self._file.read(min(size, self._size))

    def readinto(self, buffer: Any) -> int:
        check_loadable(len(buffer), "one write of a TDMS file")
        return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()


def read_tdms(source: Binary) -> WaveformFile:
    from nptdms import TdmsFile

    stream = _Reopened(source.path, source.size)
    with stream.opened():
        file = TdmsFile.open(stream, raw_timestamps=True)
        reading = _TdmsReading(stream, file.file_status)
        if "nptdms.tdms_segment" in stream.complaints and not reading.cut:
            raise damaged("a segment does not hold the samples that it states")
        found = [trace for group in file.groups() for trace in reading.traces(group)]
        if "nptdms.scaling" in stream.complaints:
            raise unsupported("the scale of this TDMS file", "save the samples scaled")
        channels = [reading.channel(name, parts) for name, parts in _by_channel(found).items()]
    if reading.cut and not channels:
        raise damaged("the file ends before its first samples")
    return WaveformFile("NI TDMS", channels, warnings=list(dict.fromkeys(reading.warnings)))


def _by_channel(traces: Sequence[Any]) -> dict[str, list[Any]]:
    """Shots are channels named "shot 1", "shot 2", or one channel in groups with a counter."""
    untitled = sum(trace.name.startswith("Untitled") for trace in traces)
    channels: dict[tuple[str, str], list[Any]] = {}
    for trace in traces:
        name = without_counter(trace.name)
        if name.startswith("Untitled") and untitled > _MOST_UNTITLED_CHANNELS:
            name = "Untitled"
        group = re.sub(r"[\d\W_]+", " ", trace.group_name).strip()
        channels.setdefault((group, name), []).append(trace)
    names = [name for _, name in channels]
    return {
        name if names.count(name) == 1 else f"{parts[0].group_name}/{name}": parts
        for (_, name), parts in channels.items()
    }


class _TdmsReading:
    def __init__(self, stream: _Reopened, status: Any) -> None:
        self._stream, self.cut = stream, status.incomplete_final_segment
        self._last_write = status.channel_statuses or {}
        self._clocks: dict[str, Any] = {}
        self.warnings: list[Finding] = []

    def _warn(self, text: str, code: str) -> None:
        self.warnings.append(Finding(text, code))

    def traces(self, group: Any) -> Iterator[Any]:
        """The group's channels of samples. A channel of times is noted as their clock."""
        for trace in (trace for trace in group.channels() if len(trace) > 1):
            axis = find_unit(str(trace.properties.get("wf_xunit_string") or "s"))
            if trace.dtype.kind not in "iuf" or axis is None:
                self._warn(
                    f"{trace.name!r} holds no samples against time, and is left out", "left-out"
                )
            elif _heading(trace).says_time:
                self._clocks[group.name] = trace
            else:
                yield trace

    def channel(self, name: str, parts: Sequence[Any]) -> Channel:
        first = parts[0]
        if (last := self._last_write.get(first.path)) and len(first) < last.expected_length:
            raise damaged(f"{first.path} ends within its first {last.expected_length} samples")
        points = self._points(first)
        counts = [len(part) // points for part in parts]
        odd = [part for part in parts if len(part) % points]
        if self.cut and self._timing(first)[1] and not self._timing(parts[-1])[1]:
            # Its times were still to be written.
            odd, counts[-1] = [parts[-1]], 0
        if odd and not (self.cut and odd == [parts[-1]]):
            raise mismatched(
                f"{odd[0].path} has {len(odd[0])} samples, and a shot has {points}: "
                "check that the file is whole, and save shots of one length"
            )
        self.warnings += last_event_cut(sum(counts), cut=True) if odd else []
        if self.cut and not odd:
            self._warn("the file was not closed, so its end may be missing", "incomplete-event")
        parts, counts = (parts, counts) if counts[-1] else (parts[:-1], counts[:-1])
        units = {_heading(part).unit for part in parts}
        starts_s, steps_s = zip(*map(self._timing, parts), strict=True)
        if len(units) > 1 or np.ptp([step or 0.0 for step in steps_s]) > 1e-4 * (steps_s[0] or 0):
            raise mismatched(f"the shots of {name!r} differ in unit or interval: save one set-up")
        word, coded = units.pop(), first.dtype.kind != "f"
        unit = find_unit("counts" if coded else word or "V")
        if unit is None or unit.base not in ("V", "A", "counts"):
            self._warn(f"channel {name!r} is in {word!r}, so its scale is unknown", "no-scale")
            unit = None
        starts = np.repeat(starts_s, counts)
        if steps_s[0] and np.ptp(starts) >= points * steps_s[0] / 2:
            self.warnings.append(TIMES_RUN_ON)
            starts = starts[:1]
        ends = np.cumsum(counts)

        def read(rows: slice) -> NDArray[Any]:
            blocks, row = [], rows.start
            with self._stream.opened():
                while row < rows.stop:
                    index = int(np.searchsorted(ends, row, side="right"))
                    count, skipped = (
                        min(rows.stop, ends[index]) - row,
                        row - ends[index] + counts[index],
                    )
                    block = parts[index].read_data(int(skipped * points), int(count * points))
                    blocks.append(block.reshape(count, points))
                    row += count
            return np.concatenate(blocks)

        return Channel(
            name,
            LazyRows((sum(counts), points), read),
            steps_s[0],
            scale=unit.factor if unit else 1.0,
            unit=unit.base if unit else "counts",
            clip_codes=code_limits(first.dtype),
            **trigger_times(starts),
        )

    def _points(self, trace: Any) -> int:
        """LabVIEW states the length of the first write. Later ones are appended to it."""
        written = int(trace.properties.get("wf_samples", 0))
        if written > len(trace):
            raise damaged(f"{trace.path} should have {written} samples, and has {len(trace)}")
        if not FEWEST_WRITTEN_POINTS <= written < len(trace) or (
            len(trace) % written and not self.cut
        ):
            return len(trace)
        self._warn(f"each write of {written} samples is taken as one shot", "layout-assumed")
        return written

    def _timing(self, trace: Any) -> tuple[float, float | None]:
        stated = trace.properties
        unit = find_unit(str(stated.get("wf_xunit_string") or "s"))
        factor, step = unit.factor if unit else 1.0, float(stated.get("wf_increment", 1.0))
        # LabVIEW gives a plain array the increment 1.
        if step != 1 or factor != 1:
            return float(stated.get("wf_start_offset", 0.0)) * factor, step * factor
        clock = self._clocks.get(trace.group_name)
        if clock is None or len(clock) != len(trace):
            return 0.0, None
        check_loadable(8 * len(clock), "the channel of times")
        points = self._points(trace)
        first, step = even_axis(clock.read_data(0, points), repr(clock.name), None)
        unit = find_unit(_heading(clock).unit)
        if unit is None or unit.base != "s":
            return (first, step) if step < LONGEST_BARE_STEP else (0.0, None)
        return first * unit.factor, step * unit.factor


def _heading(trace: Any) -> Heading:
    name, unit = split_heading(trace.name)
    return Heading(name, str(trace.properties.get("unit_string") or unit))
