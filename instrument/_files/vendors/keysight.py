"""Keysight's .bin, which Rigol writes too, and Keysight's .h5; both with segments."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import InputError
from apdbench.instrument._files.binary import Binary, c_string, code_limits
from apdbench.instrument._files.channel import PEAK_DETECT, Channel, WaveformFile
from apdbench.instrument._files.hdf5 import open_hdf5, plain, stored_dataset
from apdbench.instrument._files.problems import blaming, damaged, unsupported

_UNITS = {0: "V", 1: "V", 4: "A"}
_SECONDS = (0, 2)
_PEAK_DETECT, _LOGIC = 2, 6
_SAMPLES, _MAXIMA, _MINIMA = 1, 2, 3
_SHORTEST_HEADER, _SEGMENT_HEADER = 128, 140


class _KeysightRecord(NamedTuple):
    """One segment of one channel."""

    data_at: int
    points: int
    dt_s: float
    t0_s: float
    unit: str
    timestamp_s: float
    peak_detect: bool
    model: str


def read_bin(source: Binary) -> WaveformFile:
    is_rigol, wide = source.head.startswith(b"RG"), source.head[2:4] == b"03"
    at = 16 if wide else 12
    (count,) = source.unpack("<I", at - 4)
    source.require(at, count * _SHORTEST_HEADER, f"the headers of {count} waveforms")
    records: dict[str, list[_KeysightRecord]] = {}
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
            records.setdefault(name, []).append(
                _KeysightRecord(
                    found[0][0],
                    points,
                    dt_s,
                    start_s,
                    _UNITS[y_unit],
                    stamp_s,
                    peak,
                    c_string(model),
                )
            )
    channels = [_bin_channel(source, name, segments) for name, segments in records.items()]
    return WaveformFile("Rigol .bin" if is_rigol else "Keysight .bin", channels)


def _bin_channel(source: Binary, name: str, segments: Sequence[_KeysightRecord]) -> Channel:
    first = segments[0]
    stride = segments[1].data_at - first.data_at if len(segments) > 1 else 4 * first.points
    for index, segment in enumerate(segments[1:], 1):
        if segment[:3] != (first.data_at + index * stride, first.points, first.dt_s):
            raise damaged(f"segment {index + 1} of channel {name!r} is not laid out like the first")
    return Channel(
        name,
        source.rows(first.data_at, "<f4", (len(segments), first.points), stride),
        first.dt_s,
        unit=first.unit,
        settings={"model": first.model},
        unusable=PEAK_DETECT if first.peak_detect else "",
        **_segment_times([s.t0_s for s in segments], [s.timestamp_s for s in segments]),
    )


def _segment_times(starts_s: Sequence[float], stamps_s: Sequence[float]) -> dict[str, Any]:
    if len(starts_s) == 1:
        return {"t0_s": starts_s[0]}
    return {
        "t0_s": starts_s[0],
        "start_offsets_s": np.array([start_s - starts_s[0] for start_s in starts_s]),
        "timestamps_s": np.array([stamp_s - stamps_s[0] for stamp_s in stamps_s]),
    }


def read_h5(path: Path, file: h5py.File) -> WaveformFile:
    frame = file.get("Frame/TheFrame")
    settings = {} if frame is None else {"model": plain(frame[()][0])}
    channels = []
    for name, group in file["Waveforms"].items():
        facts = {key: plain(value) for key, value in group.attrs.items()}
        unit = {"volt": "V", "amp": "A", "ampere": "A"}.get(facts.get("YUnits", "Volt").lower())
        if (
            unit
            and facts.get("XUnits", "Second") == "Second"
            and facts.get("WaveformType") != _LOGIC
        ):
            channels.append(_h5_channel(path, name, group, facts, unit, settings))
    return WaveformFile("Keysight .h5", channels)


def _h5_channel(
    path: Path,
    name: str,
    group: h5py.Group,
    facts: dict[str, Any],
    unit: str,
    settings: dict[str, Any],
) -> Channel:
    segments = {int(m[1]): key for key in group if (m := re.search(r"Seg(\d+) ?Data$", key))}
    keys = [segments[n] for n in sorted(segments)] or [k for k in group if k.endswith("Data")]
    if not keys or (segments and len(segments) < facts.get("NumSegments", 0)):
        raise damaged(f"{name} has {len(keys)} of {facts.get('NumSegments') or 1} segments")
    if not segments and len(keys) > 1:
        raise InputError(f"{name} holds {keys}, not one list of samples: use normal sampling")
    first = stored_dataset(group[keys[0]])
    starts_s, stamps_s = [], []
    for key in keys:
        dataset = group[key]
        if (dataset.ndim, dataset.shape, dataset.dtype) != (1, first.shape, first.dtype):
            raise damaged(f"{key} has shape {dataset.shape}, and {keys[0]} {first.shape}")
        own_start_s = float(plain(dataset.attrs.get("SegmentedXOrg", 0.0))) if segments else 0.0
        starts_s.append(own_start_s or float(facts["XOrg"]))
        stamps_s.append(float(plain(dataset.attrs.get("SegmentedTimeTag", 0.0))))
    # InfiniiVision scopes store volts, and Infiniium scopes codes.
    coded = first.dtype.kind != "f"
    return Channel(
        name,
        _Segments(
            path.absolute(), [f"{group.name}/{key}" for key in keys], (len(keys), len(first))
        ),
        float(facts["XInc"]),
        scale=float(facts["YInc"]) if coded else 1.0,
        offset=float(facts["YOrg"]) if coded else 0.0,
        unit=unit,
        clip_codes=code_limits(first.dtype),
        settings=settings,
        unusable=PEAK_DETECT if facts.get("WaveformType") == _PEAK_DETECT else "",
        **_segment_times(starts_s, stamps_s),
    )


@dataclass(frozen=True)
class _Segments:
    path: Path
    names: Sequence[str]
    shape: tuple[int, int]

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        with blaming(self.path), open_hdf5(self.path) as file:
            return np.stack([file[name][()] for name in self.names[rows]])
