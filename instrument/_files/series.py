"""Many files as one capture: shots in natural order, and perhaps one file for each channel."""

import bisect
import glob
import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from apdbench.analysis._core import InputError, Shots, concatenate
from apdbench.instrument._files.arrays import LoadedOnce
from apdbench.instrument._files.channel import Channel, WaveformFile, scope_number
from apdbench.instrument._files.overrange import without_marks
from apdbench.instrument._files.problems import MAX_FILES, NotWaveformError, blaming

Reader = Callable[[Path], WaveformFile]

_KEPT_BYTES = 2**27
# A LeCroy's record length wavers by a point or two from shot to shot.
_SPARE_POINTS = 2
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")
_CHANNEL_IN_NAME = re.compile(
    r"^C[1-8]|(?<![A-Za-z])(?:C|(?i:ch|chan|channel)[ _]?)[1-8](?!\d)|C[Hh][1-8](?!\d)"
)


def read_files(paths: Sequence[Path], read: Reader) -> tuple[WaveformFile, list[Path]]:
    """Read files and folders as one capture. Also returns the files that it consists of."""
    listed, named = _list_files(paths)
    if len(listed) == 1:
        return read(listed[0]), listed
    opener = _Opener(read)
    files: dict[Path, WaveformFile] = {}
    others: dict[Path, NotWaveformError] = {}
    companions: set[Path] = set()
    for path in listed:
        if path not in companions:
            try:
                files[path] = opener.open(path)
                companions.update(set(files[path].companions) - {path})
            except NotWaveformError as error:
                others[path] = error
    suffixes = {path.suffix.lower() for path in files}
    for path, problem in others.items():
        # A file that is named like the shots is a lost shot, not a screenshot or a note.
        if path in named or not files or path.suffix.lower() in suffixes:
            raise problem
    files = {path: file for path, file in files.items() if path not in companions}
    first = next(iter(files.values()))
    warnings = list(dict.fromkeys(text for file in files.values() for text in file.warnings))
    if others:
        warnings.append(f"{len(others)} files are no waveforms and left out: {_some(list(others))}")
    channels = [_join(name, parts, warnings) for name, parts in _by_channel(files).items()]
    return replace(first, channels=channels, warnings=warnings), list(files)


def _natural(path: Path) -> list[Any]:
    pieces = re.split(r"([0-9]+)", str(path).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _some(paths: Sequence[Path]) -> str:
    return ", ".join(path.name for path in paths[:3]) + (", ..." if len(paths) > 3 else "")


def _list_files(paths: Sequence[Path]) -> tuple[list[Path], set[Path]]:
    """All files in natural order, and those of them that the user named one by one."""
    if not paths:
        raise InputError("no file was given: name a file or a folder")
    found: list[Path] = []
    for path in paths:
        with blaming(path):
            if path.is_dir():
                inside = [
                    Path(entry)
                    for entry in os.scandir(path)
                    if entry.is_file()
                    and not entry.name.startswith(".")
                    and entry.name.lower() not in _SYSTEM_FILES
                ]
                if not inside:
                    raise InputError("the folder holds no files: name the one with the waveforms")
                found += inside
            elif path.exists():
                found.append(path)
            # Windows shells leave wildcards to the program.
            elif matches := glob.glob(str(path)):  # noqa: PTH207
                found += map(Path, matches)
            else:
                raise InputError("there is no such file or folder: check the path")
    if len(found) > MAX_FILES:
        raise InputError(f"{len(found)} files are over the limit of {MAX_FILES}: give fewer")
    seen = set()
    for path in found:
        if (whole := os.path.normpath(path.absolute())) in seen:
            raise InputError(
                f"{path} is given twice, and its shots would count twice: give it once"
            )
        seen.add(whole)
    return sorted(found, key=_natural), set(paths)


class _Opener:
    """Keeps the samples of the first files in memory, and reads the others again when needed."""

    def __init__(self, read: Reader) -> None:
        self._read = read
        self._kept_bytes = 0
        self._latest: tuple[Path, WaveformFile] | None = None

    def open(self, path: Path) -> WaveformFile:
        file = self._read(path)
        channels = [self._light(path, *numbered) for numbered in enumerate(file.channels)]
        return replace(file, channels=channels)

    def _light(self, path: Path, index: int, channel: Channel) -> Channel:
        if not isinstance(channel.samples, np.ndarray | LoadedOnce):
            return channel
        self._kept_bytes += 8 * channel.count * channel.points
        if self._kept_bytes <= _KEPT_BYTES:
            return channel
        shape = channel.samples.shape
        again = LoadedOnce(shape, lambda: self._samples(path, index, shape))
        return replace(channel, samples=again)

    def _samples(self, path: Path, index: int, shape: tuple[int, ...]) -> Any:
        latest = self._latest
        if latest is None or latest[0] != path:
            latest = self._latest = path, self._read(path)
        found = latest[1].channels[index : index + 1]
        if not found or found[0].samples.shape != shape:
            raise InputError("the file has changed since it was opened: open it again")
        return found[0].samples


def _by_channel(files: dict[Path, WaveformFile]) -> dict[str, dict[Path, Channel]]:
    marks = {path: _CHANNEL_IN_NAME.search(path.name) for path in files}
    single = all(len(file.channels) == 1 for file in files.values())
    if single and all(marks.values()) and len({mark[0] for mark in marks.values() if mark}) > 1:
        shots: dict[str, dict[Path, Path]] = {}
        for path, mark in marks.items():
            assert mark is not None
            shot = path.parent / f"{path.name[: mark.start()]}*{path.name[mark.end() :]}"
            shots.setdefault(mark[0], {})[shot] = path
        _check_partners(shots)
        return {
            name: {path: files[path].channels[0] for path in shots[name].values()}
            for name in sorted(shots)
        }
    first_path, first = next(iter(files.items()))
    names = [channel.name for channel in first.channels]
    numbers = {scope_number(file.channels[0].name) for file in files.values()}
    if single and len(numbers - {None}) == len(files):
        return {file.channels[0].name: {path: file.channels[0]} for path, file in files.items()}
    for path, file in files.items():
        own = [channel.name for channel in file.channels]
        if list(map(_without_counter, own)) != list(map(_without_counter, names)):
            raise InputError(
                f"{path} has the channels {own} but {first_path} has {names}: "
                "give files of one set-up"
            )
    return {
        name: {path: file.channels[index] for path, file in files.items()}
        for index, name in enumerate(names)
    }


def _without_counter(name: str) -> str | int:
    """Columns named "shot 1", "shot 2" are one channel, and "CH1", "CH2" are not."""
    number = scope_number(name)
    return name.rstrip("0123456789") if number is None else number


def _check_partners(shots: dict[str, dict[Path, Path]]) -> None:
    every = {shot: path for found in shots.values() for shot, path in found.items()}
    counts = {len(found) for found in shots.values()}
    # Some scopes put the time of saving in each name, so that no two names match.
    if len(counts) == 1 and len(every) == len(shots) * counts.pop():
        return
    for name, found in shots.items():
        for shot in (shot for shot in every if shot not in found):
            raise InputError(
                f"{every[shot]} has no partner {shot.name.replace('*', name)}: "
                "add that file, remove this one, or give one channel's files alone"
            )


def _join(name: str, parts: dict[Path, Channel], warnings: list[str]) -> Channel:
    first_path, first = next(iter(parts.items()))
    if len(parts) == 1:
        return replace(first, name=name)
    for path, part in parts.items():
        same_dt = math.isclose(part.dt_s or 0, first.dt_s or 0, rel_tol=1e-4)
        close = abs(part.points - first.points) <= min(_SPARE_POINTS, first.points // 100)
        if not (same_dt and close and part.unit == first.unit):
            raise InputError(
                f"{path} has {_grid(part)} but {first_path} has {_grid(first)}: "
                "give files of one set-up, and check that neither is cut short"
            )
    points = min(part.points for part in parts.values())
    if longer := [path for path, part in parts.items() if part.points > points]:
        warnings.append(f"{len(longer)} files are cut to {points} points: {_some(longer)}")
    starts = [0, *accumulate(part.count for part in parts.values())]
    shot_numbers = None
    if any(part.shot_numbers is not None for part in parts.values()):
        # Each file numbers its own shots, which says nothing across files.
        shot_numbers = np.full(starts[-1], -1)
    return _FileSeries(
        name,
        np.broadcast_to(np.uint8(0), (starts[-1], points)),
        first.dt_s,
        unit=first.unit,
        alias=first.alias,
        why_no_dt=first.why_no_dt,
        shot_numbers=shot_numbers,
        unusable=next((part.unusable for part in parts.values() if part.unusable), ""),
        parts=list(parts.items()),
        starts=starts,
    )


def _grid(channel: Channel) -> str:
    interval = "" if channel.dt_s is None else f" at {channel.dt_s:g} s"
    return f"{channel.points} points{interval} in {channel.unit}"


@dataclass(frozen=True, eq=False, kw_only=True)
class _FileSeries(Channel):
    """One channel through many files. Its own ``samples`` only give the shape."""

    parts: Sequence[tuple[Path, Channel]]
    starts: Sequence[int]

    def read(self, start: int, stop: int, dt_s: float) -> Shots:
        pieces: list[Shots] = []
        while start < stop:
            path, part, row = self._locate(start)
            with blaming(path):
                piece = part.read(row, min(part.count, row + stop - start), dt_s)
                piece = self._trimmed(without_marks(piece))
            if pieces and _scaling(piece) != _scaling(pieces[0]):
                break
            pieces.append(piece)
            start += len(piece)
            # Only plain single shots are gathered; resampling needs to know a shot's file.
            if part.count > 1 or type(part) is not Channel:
                break
        return concatenate(pieces)

    def evenly_sampled(self, shots: Shots, start: int) -> Shots:
        _, part, row = self._locate(start)
        return part.evenly_sampled(shots, row)

    def _locate(self, shot: int) -> tuple[Path, Channel, int]:
        index = bisect.bisect_right(self.starts, shot) - 1
        return *self.parts[index], shot - self.starts[index]

    def _trimmed(self, shots: Shots) -> Shots:
        lengths = None if shots.lengths is None else np.minimum(shots.lengths, self.points)
        codes = shots.codes[:, : self.points]
        # Each file counts time stamps from its own start.
        return replace(shots, codes=codes, lengths=lengths, channel=self.name, timestamps_s=None)


def _scaling(shots: Shots) -> tuple[Any, ...]:
    return shots.scale, shots.offset, shots.clip_codes, shots.codes.dtype
