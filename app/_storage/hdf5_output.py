"""Writing with h5py so that a full disk is an error, and not a crash."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class _PatientFile(io.FileIO):
    """Keeps its first fault to itself: HDF5 crashes when it closes a file that it cannot write."""

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while self.fault is None and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.fault = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.fault = self.fault or error
            return size or 0


@contextmanager
def hdf5_output(path: Path) -> Iterator[Any]:
    """A new `h5py.File`. The `OSError` of a failed write is raised when the block ends."""
    import h5py

    with _PatientFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        except Exception:
            # Whatever HDF5 made of the holes in its file, the disk is the cause.
            if raw.fault is None:
                raise
        if raw.fault is not None:
            raise raw.fault
