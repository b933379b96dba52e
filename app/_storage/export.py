"""Results as CSV or HDF5. A file appears whole or not at all."""

import csv
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench import __version__
from apdbench._storage.atomic import PathLike, atomic_output
from apdbench._storage.hdf5_output import hdf5_output
from apdbench.analysis._core import Flag, Floats, Integers, Returns, ShotResults, flag_names

RESULTS_FORMAT, RESULTS_VERSION = "apdbench-results", 1
#: Of a table with a row for each return, which a reader of version 1 would take for shots.
RETURNS_VERSION = 2
_COLUMNS = ("detected", "statistic", "delay_s", "delay_stderr_s", "level", "flags")
# Spreadsheets also start a cell after a semicolon, a tab or a line end, depending on the locale.
_FORMULA_START = re.compile(r'(?:^|(?<=[,;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')
_Append = Callable[[ShotResults, Integers, Mapping[str, NDArray[Any]]], None]


def csv_text(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return _FORMULA_START.sub("'", text)


def write_csv(
    path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]], *, force: bool = False
) -> None:
    """Write a table in which text stays text, and None and NaN are empty cells."""
    with (
        atomic_output(path, force=force) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file).writerows(map(_cell, row) for row in (header, *rows))


def _cell(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    return value if isinstance(value, int | float) else csv_text(str(value))


@contextmanager
def result_writer(
    path: PathLike, *, force: bool = False, metadata: Mapping[str, Any] | None = None
) -> Iterator[Callable[..., None]]:
    """Yields a function that appends results: to HDF5 for .h5 or .hdf5, else to CSV.

    Its keywords are further columns: a number for each shot, or one text for all.
    """
    hdf5, written = Path(path).suffix.lower() in (".h5", ".hdf5"), 0

    def append(results: ShotResults, **extra: NDArray[Any] | str) -> None:
        nonlocal written
        count = len(results)
        rows, columns = np.arange(count), {}
        if isinstance(results, Returns):
            rows, columns["return"], results = results.rows()
        columns |= {name: np.broadcast_to(each, count)[rows] for name, each in extra.items()}
        write(results, written + rows, columns)
        written += count

    with (
        atomic_output(path, force=force) as scratch,
        _hdf5_table(scratch, metadata or {}) if hdf5 else _csv_table(scratch) as write,
    ):
        yield append


def save_results(results: ShotResults, path: PathLike, *, force: bool = False) -> None:
    """Write per-shot results: HDF5 if the name ends in .h5 or .hdf5, else CSV."""
    with result_writer(path, force=force) as append:
        append(results)


@contextmanager
def _csv_table(path: Path) -> Iterator[_Append]:
    def append(results: ShotResults, shots: Integers, extra: Mapping[str, NDArray[Any]]) -> None:
        if not len(results):
            return
        if not file.tell():
            file.write(",".join(("shot", *_COLUMNS, *extra)) + "\n")
        flags = results.flags.tolist()
        names = {bits: " ".join(flag_names(bits)) for bits in set(flags)}
        columns = (
            map(str, shots.tolist()),
            ["1" if detected else "0" for detected in results.detected.tolist()],
            _numbers(results.statistic, ".7g"),
            _numbers(results.delay_s, ".13g"),
            _numbers(results.delay_stderr_s, ".5g"),
            _numbers(results.level, ".6g"),
            [names[bits] for bits in flags],
            *map(_further_cells, extra.values()),
        )
        file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")

    with path.open("w", encoding="utf-8", newline="") as file:
        yield append
        if not file.tell():
            file.write(",".join(("shot", *_COLUMNS)) + "\n")


def _further_cells(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind != "U":
        return _numbers(values, ".15g")
    return ['"' + csv_text(text).replace('"', '""') + '"' for text in values.tolist()]


def _numbers(values: Floats, style: str) -> list[str]:
    return [format(value, style) if math.isfinite(value) else "" for value in values.tolist()]


@contextmanager
def _hdf5_table(path: Path, metadata: Mapping[str, Any]) -> Iterator[_Append]:
    import h5py

    def append(results: ShotResults, shots: Integers, extra: Mapping[str, NDArray[Any]]) -> None:
        given = {name: getattr(results, name) for name in _COLUMNS} | dict(extra)
        if "return" in extra:
            given["shot"], file.attrs["version"] = shots, RETURNS_VERSION
        for name, values in given.items():
            is_text = values.dtype.kind == "U"
            if name not in columns:
                columns[name] = created(name, h5py.string_dtype() if is_text else values.dtype)
            written = len(columns[name])
            columns[name].resize((written + len(values),))
            columns[name][written:] = values.astype(object) if is_text else values

    def created(name: str, kind: Any) -> Any:
        return file.create_dataset(name, (0,), kind, maxshape=(None,), chunks=(4096,))

    types = {"detected": np.uint8, "flags": np.uint16}
    with hdf5_output(path) as file:
        file.attrs.update(format=RESULTS_FORMAT, version=RESULTS_VERSION, software=__version__)
        file.attrs["metadata"] = json.dumps(metadata, default=str)
        columns = {name: created(name, types.get(name, np.float64)) for name in _COLUMNS}
        columns["flags"].attrs.update({flag_names(flag)[0]: int(flag) for flag in Flag})
        yield append
