"""Checked access to a binary file: no size in a header is believed before the file bears it out."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from apdbench.instrument._files.channel import LazyRows
from apdbench.instrument._files.problems import blaming, check_loadable, damaged

HEAD_BYTES = 8192
_SPAN_BYTES = 2**20


class Binary:
    """An open file. ``head`` is its first bytes, by which formats are recognised."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file = path.absolute(), file
        self.size = file.seek(0, 2)
        file.seek(0)
        self.head = file.read(HEAD_BYTES)

    def require(self, offset: int, size: int, what: str) -> None:
        if offset < 0 or size < 0 or offset + size > self.size:
            raise damaged(
                f"{what} should take {size} bytes from byte {offset}, "
                f"but the file ends at byte {self.size}"
            )

    def read(self, offset: int, size: int, what: str) -> bytes:
        self.require(offset, size, what)
        check_loadable(size, what)
        self.file.seek(offset)
        return self.file.read(size)

    def unpack(self, layout: str, offset: int, what: str = "the header") -> tuple[Any, ...]:
        return struct.unpack(layout, self.read(offset, struct.calcsize(layout), what))

    def array(self, offset: int, dtype: DTypeLike, count: int, what: str) -> NDArray[Any]:
        return np.frombuffer(self.read(offset, count * np.dtype(dtype).itemsize, what), dtype)

    def column(self, offset: int, dtype: DTypeLike, count: int, stride: int) -> NDArray[Any]:
        """One value of each of ``count`` records."""
        return self.rows(offset, dtype, (count, 1), stride)[:][:, 0]

    def rows(
        self, offset: int, dtype: DTypeLike, shape: tuple[int, int], stride: int | None = None
    ) -> LazyRows:
        """Rows that begin ``stride`` bytes apart. They are read, not mapped, to keep memory low."""
        count, points = shape
        path, width = self.path, points * np.dtype(dtype).itemsize
        stride = width if stride is None else stride
        if min(shape) < 0 or stride < width:
            raise damaged(f"the header gives {count} shots of {points} points in {stride} bytes")
        self.require(offset, max(0, (count - 1) * stride + width), "the samples")
        return LazyRows(shape, lambda at: _read_rows(path, offset, width, stride, at).view(dtype))


def _read_rows(path: Path, offset: int, width: int, stride: int, rows: slice) -> NDArray[np.uint8]:
    block = np.empty((rows.stop - rows.start, width), np.uint8)
    # Reading across a short gap is quicker than seeking over it.
    together = max(1, _SPAN_BYTES // stride) if stride - width < 4096 else 1
    with blaming(path), path.open("rb") as file:
        for row in range(0, len(block), together):
            part = block[row : row + together]
            size = (len(part) - 1) * stride + width
            span = part.reshape(-1) if size == part.size else np.empty(size, np.uint8)
            file.seek(offset + (rows.start + row) * stride)
            if file.readinto(span.data) != size:
                raise damaged(f"the file now ends at byte {file.tell()}, within its samples")
            if size != part.size:
                part[:] = np.ndarray(part.shape, np.uint8, span, strides=(stride, 1))
    return block


def c_string(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("latin-1").strip()


def code_limits(dtype: DTypeLike) -> tuple[float, float] | None:
    """The ends of an integer type's range, beyond which an ADC of that width cannot go."""
    kind = np.dtype(dtype)
    return (np.iinfo(kind.name).min, np.iinfo(kind.name).max) if kind.kind in "iu" else None
