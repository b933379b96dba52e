"""Keysight's .bin, which Rigol writes too, and Keysight's .h5; both with segments."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from apdbench.instrument._files.binary import Binary, c_string, code_limits
from apdbench.instrument._files.channel import (
    PEAK_DETECT,
    Channel,
    LazyRows,
    WaveformFile,
    electrical_unit,
    trigger_times,
)
from apdbench.instrument._files.hdf5 import open_hdf5, plain, stored_dataset
from apdbench.instrument._files.problems import blaming, damaged, unsupported

_UNITS = {0: "V", 1: "V", 4: "A"}
_SECONDS = (0, 2)
_PEAK_DETECT, _LOGIC = 2, 6
_SAMPLES, _MAXIMA, _MINIMA = 1, 2, 3
_SHORTEST_HEADER, _SEGMENT_HEADER = 128, 140


class _Segment(NamedTuple):
    data_at: int
    points: int
    dt_s: float
    t0_s: float
    timestamp_s: float
    about: dict[str, Any]


def read_bin(source: Binary) -> WaveformFile:
    is_rigol, wide = source.head.startswith(b"RG"), source.head[2:4] == b"03"
    at = 16 if wide else 12
    (count,) = source.unpack("<I", at - 4)
    source.require(at, count * _SHORTEST_HEADER, f"the headers of {count} waveforms")
    records: dict[str, list[_Segment]] = {}
    unnamed: Counter[int] = Counter()
    for number in range(1, count + 1):
        what = f"waveform {number}"
        size, kind, buffers, points, dt_s, t0_s, x_unit, y_unit, model, label = source.unpack(
            "<4I16x2d2I32x24s16s", at, what
        )
        if size < _SHORTEST_HEADER or not 1 <= buffers <= 16:
            raise damaged(f"{what} at byte {at} has a header of {size} bytes and {buffers} buffers")
        if is_rigol and size == 144 and abs(dt_s - 1e-12) < 1e-18:
            raise unsupported("the .bin of early Rigol MSO5074 firmware, which holds no scaling")
        stamp_s, segment = source.unpack("<dI", at + 128) if size >= _SEGMENT_HEADER else (0.0, 0)
        at, found = at + size, []
        for _ in range(buffers):
            size, content, width, length = source.unpack("<I2H" + "IQ"[wide], at, what)
            source.require(at + size, length, f"the samples of {what}")
            if size < 12:
                raise damaged(f"{what} has a data header of {size} bytes at byte {at}")
            if content in (_SAMPLES, _MAXIMA, _MINIMA) and width == 4:
                if length != 4 * points:
                    raise damaged(f"{what} has {length} bytes for {points} points")
                found.append((at + size, content))
            at += size + length
        if found and kind != _LOGIC and x_unit in _SECONDS and y_unit in _UNITS:
            if not (name := c_string(label)):
                unnamed[segment] += 1
                name = str(unnamed[segment])
            peak = kind == _PEAK_DETECT or found[0][1] != _SAMPLES
            # Rigol stores the time before the trigger as a positive number.
            start_s = -t0_s if is_rigol else t0_s
            about = {"unit": _UNITS[y_unit], "settings": {"model": c_string(model)}}
            about["unusable"] = PEAK_DETECT if peak else ""
            record = _Segment(found[0][0], points, dt_s, start_s, stamp_s, about)
            records.setdefault(name, []).append(record)
    channels = [_bin_channel(source, name, segments) for name, segments in records.items()]
    return WaveformFile("Rigol .bin" if is_rigol else "Keysight .bin", channels)


def _bin_channel(source: Binary, name: str, segments: Sequence[_Segment]) -> Channel:
    first = segments[0]
    stride = segments[1].data_at - first.data_at if len(segments) > 1 else 4 * first.points
    for index, segment in enumerate(segments[1:], 1):
        if segment[:3] != (first.data_at + index * stride, first.points, first.dt_s):
            what = f"segment {index + 1} of channel {name!r}, which is not laid out like the first"
            raise unsupported(what, "save segments of one set-up")
    rows = source.rows(first.data_at, "<f4", (len(segments), first.points), stride)
    times = trigger_times([s.t0_s for s in segments], [s.timestamp_s for s in segments])
    return Channel(name, rows, first.dt_s, **times, **first.about)


def read_h5(path: Path, file: h5py.File) -> WaveformFile | None:
    if not ("FileType" in file and "Waveforms" in file):
        return None
    frame = file.get("Frame/TheFrame")
    settings = {} if frame is None else {"model": plain(frame[()][0])}
    channels = []
    for name, group in file["Waveforms"].items():
        facts = {key: plain(value) for key, value in group.attrs.items()}
        unit = electrical_unit(facts.get("YUnits", ""))
        against_time = facts.get("XUnits", "Second") == "Second"
        if unit and against_time and facts.get("WaveformType") != _LOGIC:
            channel = _h5_channel(path, name, group, facts)
            channels.append(replace(channel, unit=unit, settings=settings))
    return WaveformFile("Keysight .h5", channels)


def _h5_channel(path: Path, name: str, group: h5py.Group, facts: dict[str, Any]) -> Channel:
    segments = {int(m[1]): key for key in group if (m := re.search(r"Seg(\d+) ?Data$", key))}
    keys = [segments[n] for n in sorted(segments)] or [k for k in group if k.endswith("Data")]
    if not keys or (segments and len(segments) < facts.get("NumSegments", 0)):
        raise damaged(f"{name} has {len(keys)} of {facts.get('NumSegments') or 1} segments")
    if not segments and len(keys) > 1:
        raise unsupported(f"{name}, which holds {keys}", "use normal sampling")
    first = stored_dataset(group[keys[0]])
    starts_s, stamps_s = [], []
    for key in keys:
        dataset = group[key]
        if (dataset.ndim, dataset.shape, dataset.dtype) != (1, first.shape, first.dtype):
            raise damaged(f"{key} has shape {dataset.shape}, and {keys[0]} {first.shape}")
        own_start_s = float(plain(dataset.attrs.get("SegmentedXOrg", 0.0))) if segments else 0.0
        starts_s.append(own_start_s or float(facts["XOrg"]))
        stamps_s.append(float(plain(dataset.attrs.get("SegmentedTimeTag", 0.0))))

    def read(rows: slice) -> NDArray[Any]:
        with blaming(path), open_hdf5(path) as file:
            return np.stack([file[f"Waveforms/{name}/{key}"][()] for key in keys[rows]])

    # InfiniiVision scopes store volts, and Infiniium scopes codes.
    coded = first.dtype.kind != "f"
    return Channel(
        name,
        LazyRows((len(keys), len(first)), read),
        float(facts["XInc"]),
        scale=float(facts["YInc"]) if coded else 1.0,
        offset=float(facts["YOrg"]) if coded else 0.0,
        clip_codes=code_limits(first.dtype),
        unusable=PEAK_DETECT if facts.get("WaveformType") == _PEAK_DETECT else "",
        **trigger_times(starts_s, stamps_s),
    )
