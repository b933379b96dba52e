"""Checked access to a binary file: no size in a header is believed before the file bears it out."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from apdbench.instrument._files.problems import blaming, check_loadable, damaged

HEAD_BYTES = 8192
_SPAN_BYTES = 2**20


class Binary:
    """An open file. ``head`` is its first bytes, by which formats are recognised."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file = path, file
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
    ) -> "DiskRows":
        """Samples left on disk, whose rows begin ``stride`` bytes apart."""
        count, points = shape
        row_bytes = points * np.dtype(dtype).itemsize
        stride = row_bytes if stride is None else stride
        if min(shape) < 0 or stride < row_bytes:
            raise damaged(f"the header gives {count} shots of {points} points in {stride} bytes")
        self.require(offset, max(0, (count - 1) * stride + row_bytes), "the samples")
        return DiskRows(self.path.absolute(), offset, np.dtype(dtype), shape, stride)


@dataclass(frozen=True)
class DiskRows:
    """Rows that are read, not mapped, so that memory use stays at one batch."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, int]
    stride: int

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        start, stop, _ = rows.indices(self.shape[0])
        return self.block(start, stop, 0, self.shape[1])

    def block(self, start: int, stop: int, left: int, right: int) -> NDArray[Any]:
        """Rows ``start`` to ``stop`` of columns ``left`` to ``right``, in native byte order."""
        block = np.empty((stop - start, right - left), self.dtype)
        raw, width = block.view(np.uint8), block.shape[1] * self.dtype.itemsize
        first = self.offset + start * self.stride + left * self.dtype.itemsize
        with blaming(self.path), self.path.open("rb") as file:
            # Reading across a short gap is quicker than seeking over it.
            together = max(1, _SPAN_BYTES // self.stride) if self.stride - width < 4096 else 1
            for row in range(0, len(block), together):
                part = raw[row : row + together]
                size = (len(part) - 1) * self.stride + width
                span = part.reshape(-1) if size == part.size else np.empty(size, np.uint8)
                file.seek(first + row * self.stride)
                if file.readinto(span.data) != size:
                    raise damaged(f"the file now ends at byte {file.tell()}, within its samples")
                if size != part.size:
                    part[:] = np.ndarray(part.shape, np.uint8, span, strides=(self.stride, 1))
        return block.astype(self.dtype.newbyteorder("="), copy=False)


def c_string(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("latin-1").strip()


def code_limits(dtype: DTypeLike) -> tuple[float, float] | None:
    """The ends of an integer type's range, beyond which an ADC of that width cannot go."""
    kind = np.dtype(dtype)
    return (np.iinfo(kind.name).min, np.iinfo(kind.name).max) if kind.kind in "iu" else None
