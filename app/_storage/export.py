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

from apdbench import __version__
from apdbench._storage.atomic import PathLike, atomic_output
from apdbench.analysis._core import Flag, Floats, ShotResults, flag_names

RESULTS_FORMAT, RESULTS_VERSION = "apdbench-results", 1
_COLUMNS = ("detected", "statistic", "delay_s", "delay_stderr_s", "level", "flags")
# Spreadsheets also start a cell after a semicolon, a tab or a line end, depending on the locale.
_FORMULA_START = re.compile(r'(?:^|(?<=[,;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')
_Append = Callable[[ShotResults], None]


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
) -> Iterator[_Append]:
    """Yields a function that appends results: to HDF5 for .h5 or .hdf5, else to CSV."""
    hdf5 = Path(path).suffix.lower() in (".h5", ".hdf5")
    with (
        atomic_output(path, force=force) as scratch,
        _hdf5_table(scratch, metadata or {}) if hdf5 else _csv_table(scratch) as append,
    ):
        yield append


def save_results(results: ShotResults, path: PathLike, *, force: bool = False) -> None:
    """Write per-shot results: HDF5 if the name ends in .h5 or .hdf5, else CSV."""
    with result_writer(path, force=force) as append:
        append(results)


@contextmanager
def _csv_table(path: Path) -> Iterator[_Append]:
    written = 0

    def append(results: ShotResults) -> None:
        nonlocal written
        flags = results.flags.tolist()
        names = {bits: " ".join(flag_names(bits)) for bits in set(flags)}
        columns = (
            map(str, range(written, written + len(results))),
            ["1" if detected else "0" for detected in results.detected.tolist()],
            _numbers(results.statistic, ".7g"),
            _numbers(results.delay_s, ".13g"),
            _numbers(results.delay_stderr_s, ".5g"),
            _numbers(results.level, ".6g"),
            [names[bits] + "\n" for bits in flags],
        )
        file.writelines(map(",".join, zip(*columns, strict=True)))
        written += len(results)

    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(("shot", *_COLUMNS)) + "\n")
        yield append


def _numbers(values: Floats, style: str) -> list[str]:
    return [format(value, style) if math.isfinite(value) else "" for value in values.tolist()]


@contextmanager
def _hdf5_table(path: Path, metadata: Mapping[str, Any]) -> Iterator[_Append]:
    import h5py

    def append(results: ShotResults) -> None:
        for name, column in columns.items():
            written = len(column)
            column.resize((written + len(results),))
            column[written:] = getattr(results, name)

    types = {"detected": np.uint8, "flags": np.uint16}
    with h5py.File(path, "w") as file:
        file.attrs.update(format=RESULTS_FORMAT, version=RESULTS_VERSION, software=__version__)
        file.attrs["metadata"] = json.dumps(metadata, default=str)
        columns = {
            name: file.create_dataset(
                name, (0,), types.get(name, np.float64), maxshape=(None,), chunks=(4096,)
            )
            for name in _COLUMNS
        }
        columns["flags"].attrs.update({flag_names(flag)[0]: int(flag) for flag in Flag})
        yield append
