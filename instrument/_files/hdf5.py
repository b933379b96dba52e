"""What the HDF5 formats share."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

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


class DatasetRows:
    """A numeric dataset left on disk. A vector is one shot; ``transposed`` makes columns shots."""

    def __init__(self, path: Path, dataset: h5py.Dataset, *, transposed: bool = False) -> None:
        if dataset.dtype.kind not in "iuf" or dataset.ndim > 2:
            raise damaged(f"{dataset.name} has type {dataset.dtype} and shape {dataset.shape}")
        self._path, self._name, self._transposed = path.absolute(), dataset.name, transposed
        self.dtype: np.dtype[Any] = dataset.dtype.newbyteorder("=")
        self.shape: tuple[int, ...] = (1, 1, *dataset.shape[:: -1 if transposed else 1])[-2:]

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        with blaming(self._path), open_hdf5(self._path) as file:
            dataset = file[self._name]
            if dataset.ndim < 2:
                block = np.atleast_2d(dataset[()])[rows]
            else:
                block = dataset[:, rows].T if self._transposed else dataset[rows]
        return np.ascontiguousarray(block, self.dtype)
