"""Recognising a file by its content."""

from collections.abc import Callable
from pathlib import Path

import h5py

from apdbench.analysis._errors import InputError
from apdbench.instrument._files import _hdf5, _numpy
from apdbench.instrument._files._binary import Binary
from apdbench.instrument._files._channel import WaveformFile
from apdbench.instrument._files._problems import blaming

Hdf5Reader = Callable[[Path, h5py.File], WaveformFile | None]


def read_file(path: Path, own_hdf5: Hdf5Reader) -> WaveformFile:
    with blaming(path), path.open("rb") as file:
        source = Binary(path, file)
        if source.head.startswith(b"\x93NUMPY"):
            return _numpy.read_npy(source)
        if source.head.startswith(b"PK"):
            return _numpy.read_npz(source)
        if source.head.startswith(_hdf5.SIGNATURE):
            with _hdf5.open_hdf5(path) as opened:
                if found := own_hdf5(path, opened):
                    return found
        raise InputError("unknown format")
