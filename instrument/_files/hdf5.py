"""What the HDF5 formats share."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from apdbench.instrument._files.channel import LazyRows
from apdbench.instrument._files.problems import (
    blaming,
    check_loadable,
    damaged,
    library_errors,
    unsupported,
)

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OPEN_ATTEMPTS = 5
_BEST_COMPRESSION = 10_000


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    with library_errors("its HDF5 structure"), _open(path) as file:
        yield file


def _open(path: Path) -> h5py.File:
    # A recording that grows while HDF5 is opening it can look truncated for a moment.
    for attempt in range(1, _OPEN_ATTEMPTS):
        with suppress(OSError, KeyError):
            file = h5py.File(path, "r", rdcc_nbytes=0)
            len(file)
            return file
        time.sleep(0.001 * attempt)
    return h5py.File(path, "r", rdcc_nbytes=0)


def plain(value: Any) -> Any:
    """An attribute as a Python string or number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else value.tolist()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def stored_dataset(dataset: h5py.Dataset) -> h5py.Dataset:
    """Refuse a dataset whose shape promises more than the file holds; HDF5 would make up zeros."""
    if dataset.external or dataset.is_virtual:
        raise unsupported(f"{dataset.name}, which is kept in other files", "save it in one file")
    stored = dataset.id.get_storage_size()
    if dataset.nbytes > stored * (_BEST_COMPRESSION if dataset.compression else 1):
        raise damaged(f"{dataset.name} claims {dataset.nbytes} bytes and holds {stored}")
    if dataset.chunks:
        check_loadable(int(np.prod(dataset.chunks)) * dataset.dtype.itemsize, "one HDF5 chunk")
    return dataset


def dataset_rows(path: Path, dataset: h5py.Dataset, *, transposed: bool = False) -> LazyRows:
    """A numeric dataset left on disk. A vector is one shot; ``transposed`` makes columns shots."""
    if dataset.dtype.kind not in "iuf" or dataset.ndim > 2:
        raise damaged(f"{dataset.name} has type {dataset.dtype} and shape {dataset.shape}")
    path, name = path.absolute(), dataset.name

    def read(rows: slice) -> Any:
        with blaming(path), open_hdf5(path) as file:
            if file[name].ndim < 2:
                return np.atleast_2d(file[name][()])[rows]
            return file[name][:, rows].T if transposed else file[name][rows]

    return LazyRows((1, 1, *dataset.shape[:: -1 if transposed else 1])[-2:], read)
