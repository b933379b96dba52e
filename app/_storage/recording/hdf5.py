"""An HDF5 writer that only ever appends, so that no crash can damage the file.

The HDF5 library updates its indexes in place and in no fixed order, and its SWMR mode leaves a
flag that stops ordinary readers after a crash. Here each commit writes new index nodes and
object headers after the data, syncs, and then points the superblock at them with one 96-byte
write. Whatever a superblock leads to is never changed again, so a reader keeps a consistent
view for as long as it likes. All structures are those of HDF5 1.8 (superblock 0, version 1
object headers and B-trees), as the HDF5 File Format Specification lays them out.
"""

import math
import os
import struct
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from io import FileIO
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from apdbench.instrument._files import SIGNATURE

Attributes = Mapping[str, str | int | float]
TEXT = np.dtype("V16")
"""The type of a dataset of strings; its rows come from ``Space.text``."""

_SUPERBLOCK = struct.Struct("<8s8B2HI4Q2Q24x")
_UNDEFINED = 2**64 - 1
_NODE_CHILDREN = 64
_SMALLEST_HEAP = 4096
_LEAST_HEADROOM = 2**22
_DATASPACE, _LINK_INFO, _DATATYPE, _FILL, _LINK, _LAYOUT, _GROUP_INFO = 1, 2, 3, 5, 6, 8, 10
_ATTRIBUTE, _CONTINUATION = 12, 16
# A variable-length UTF-8 string of bytes.
_TEXT_TYPE = struct.pack("<4BI4BI2H", 0x19, 1, 1, 0, 16, 0x10, 0, 0, 0, 1, 0, 8)


class Space:
    """The file's bytes. ``file`` is unbuffered, and may be swapped for a new handle to it."""

    def __init__(self, file: FileIO) -> None:
        self.file = file
        self._end = _SUPERBLOCK.size
        self._committed = _UNDEFINED, self._end

    def reserve(self, size: int) -> int:
        address = self._end
        self._end += size + -size % 8
        return address

    def write(self, address: int, data: bytes | memoryview) -> None:
        self.file.seek(address)
        left = memoryview(data)
        while left:
            left = left[self.file.write(left) :]

    def put(self, data: bytes) -> int:
        address = self.reserve(len(data))
        self.write(address, _padded(data))
        return address

    def text(self, text: str) -> bytes:
        """Store a string in a global heap of its own, and return the reference to it."""
        encoded = text.replace("\0", "\ufffd").encode("utf-8", "replace")
        entry = struct.pack("<2H4xQ", 1, 0, len(encoded)) + _padded(encoded)
        size = max(_SMALLEST_HEAP, len(entry) + 32)
        free = struct.pack("<8xQ", size - 16 - len(entry))
        heap = struct.pack("<4sB3xQ", b"GCOL", 1, size) + entry + free
        return struct.pack("<IQI", len(encoded), self.put(heap.ljust(size, b"\0")), 1)

    def commit(self, root: "Group") -> None:
        """Make all that was appended under ``root`` part of the file, in one step."""
        address = root.address()
        declared_end = self._end + self._make_headroom()
        os.fsync(self.file.fileno())
        self._committed = address, self._end
        self._write_superblock(address, declared_end)

    def close(self) -> None:
        """Give back the headroom, and the space of an unfinished commit."""
        address, end = self._committed
        with self.file:
            self._write_superblock(address, end)
            os.fsync(self.file.fileno())
            self.file.truncate(end)

    def _make_headroom(self) -> int:
        """Keep the file's size ahead of its declared end, and that ahead of its contents.

        A reader takes the size, the declared end and the root in three steps. It fails to open
        the file if commits between those steps carry one beyond the one before.
        """
        headroom = max(_LEAST_HEADROOM, 4 * (self._end - self._committed[1]))
        # Elsewhere a longer file costs nothing, but Windows would write every byte twice.
        if sys.platform != "win32":
            with suppress(OSError):
                if self.file.seek(0, os.SEEK_END) < self._end + 2 * headroom:
                    self.file.truncate(self._end + 2 * headroom)
                return headroom
        return 0

    def _write_superblock(self, root_address: int, end: int) -> None:
        versions_and_widths, node_sizes = (0, 0, 0, 0, 0, 8, 8, 0), (4, 16)
        addresses = (0, _UNDEFINED, end, _UNDEFINED, 0, root_address)
        self.write(0, _SUPERBLOCK.pack(SIGNATURE, *versions_and_widths, *node_sizes, 0, *addresses))


class _Object:
    """A group or dataset. All versions of its header share one block of constant messages."""

    def __init__(self, space: Space, constant: Sequence[bytes]) -> None:
        self._space = space
        block = b"".join(constant)
        self._continuation = _message(
            _CONTINUATION, struct.pack("<2Q", space.put(block), len(block))
        )
        self._constant_messages = len(constant)
        self._header = b""
        self._address = _UNDEFINED

    def _changing(self) -> list[bytes]:
        raise NotImplementedError

    def address(self) -> int:
        """Where the up-to-date header is; a new one is written if anything has changed."""
        messages = [*self._changing(), self._continuation]
        body = b"".join(messages)
        header = struct.pack("<BxHII4x", 1, len(messages) + self._constant_messages, 1, len(body))
        if header + body != self._header:
            self._header = header + body
            self._address = self._space.put(self._header)
        return self._address


class Group(_Object):
    def __init__(
        self, space: Space, members: Mapping[str, _Object], attributes: Attributes
    ) -> None:
        compact = _message(_LINK_INFO, struct.pack("<2x2Q", _UNDEFINED, _UNDEFINED))
        described = [_attribute(space, name, value) for name, value in attributes.items()]
        super().__init__(space, [compact, _message(_GROUP_INFO, bytes(2)), *described])
        self._members = members

    def _changing(self) -> list[bytes]:
        return [
            _message(_LINK, bytes([1, 0, len(name)]) + name.encode() + _lengths([item.address()]))
            for name, item in self._members.items()
        ]


class Dataset(_Object):
    """An array that grows by rows, stored in uncompressed chunks of whole rows."""

    def __init__(
        self, space: Space, dtype: np.dtype[Any], row_shape: tuple[int, ...], chunk_bytes: int
    ) -> None:
        no_fill_value = _message(_FILL, bytes([2, 3, 2, 0]))
        super().__init__(space, [_message(_DATATYPE, _datatype(dtype)), no_fill_value])
        self.rows = 0
        self._dtype, self._row_shape = dtype, row_shape
        self._row_bytes = math.prod(row_shape) * dtype.itemsize
        self._chunk_rows = max(1, chunk_bytes // self._row_bytes)
        self._chunk_bytes = self._chunk_rows * self._row_bytes
        self._next_row_address = _UNDEFINED
        # For each level of the B-tree, (first row, address) of the finished chunks or nodes
        # that have no finished parent yet.
        self._levels: list[list[tuple[int, int]]] = [[]]
        self._root: int | None = _UNDEFINED

    def append(self, rows: NDArray[Any]) -> None:
        data = np.ascontiguousarray(rows, self._dtype).reshape(-1).view(np.uint8).data
        room = -self.rows % self._chunk_rows
        head, tail = data[: room * self._row_bytes], data[room * self._row_bytes :]
        if head:
            self._space.write(self._next_row_address, head)
            self._next_row_address += len(head)
        if tail:
            chunks = math.ceil(len(tail) / self._chunk_bytes)
            start = self._space.reserve(chunks * self._chunk_bytes)
            self._space.write(start, tail)
            self._next_row_address = start + len(tail)
            for index in range(chunks):
                first_row = self.rows + room + index * self._chunk_rows
                self._index(0, first_row, start + index * self._chunk_bytes)
            self._root = None
        self.rows += len(rows)

    def _index(self, level: int, first_row: int, address: int) -> None:
        if level == len(self._levels):
            self._levels.append([])
        children = self._levels[level]
        children.append((first_row, address))
        # One place stays free in each node, for the unfinished node below it.
        if len(children) == _NODE_CHILDREN:
            end_row = first_row + self._chunk_rows * _NODE_CHILDREN**level
            self._levels[level] = []
            self._index(level + 1, children[0][0], self._node(level, children, end_row))

    def _node(self, level: int, children: Sequence[tuple[int, int]], end_row: int) -> int:
        key = struct.Struct(f"<I4xQ{8 * len(self._row_shape) + 8}x")
        node = struct.pack("<4s2BH2Q", b"TREE", 1, level, len(children), _UNDEFINED, _UNDEFINED)
        node += b"".join(key.pack(self._chunk_bytes, row) + _lengths([at]) for row, at in children)
        node += key.pack(0, end_row)
        return self._space.put(node.ljust(24 + key.size + _NODE_CHILDREN * (key.size + 8), b"\0"))

    def _write_unfinished_nodes(self) -> int:
        end_row = self.rows + -self.rows % self._chunk_rows
        below: list[tuple[int, int]] = []
        for level, finished in enumerate(self._levels):
            if children := finished + below:
                below = [(children[0][0], self._node(level, children, end_row))]
        return below[0][1]

    def _changing(self) -> list[bytes]:
        if self._root is None:
            self._root = self._write_unfinished_nodes()
        shape = _lengths([self.rows, *self._row_shape, _UNDEFINED, *self._row_shape])
        chunk = (self._chunk_rows, *self._row_shape, self._dtype.itemsize)
        layout = struct.pack(f"<3BQ{len(chunk)}I", 3, 2, len(chunk), self._root, *chunk)
        return [
            _message(_DATASPACE, struct.pack("<3B5x", 1, len(chunk) - 1, 1) + shape),
            _message(_LAYOUT, layout),
        ]


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _lengths(numbers: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(numbers)}Q", *numbers)


def _message(kind: int, body: bytes) -> bytes:
    return struct.pack("<2H4x", kind, len(_padded(body))) + _padded(body)


def _datatype(dtype: np.dtype[Any]) -> bytes:
    # The library's serialised type is the header message behind a two-byte tag.
    return _TEXT_TYPE if dtype == TEXT else bytes(h5py.h5t.py_create(dtype).encode()[2:])


def _attribute(space: Space, name: str, value: str | int | float) -> bytes:
    if isinstance(value, str):
        datatype, data = _TEXT_TYPE, space.text(value)
    else:
        number = np.asarray(value)
        datatype, data = _datatype(number.dtype), number.tobytes()
    parts = (name.encode() + b"\0", datatype, struct.pack("<B7x", 1))
    sizes = struct.pack("<Bx3H", 1, *map(len, parts))
    return _message(_ATTRIBUTE, sizes + b"".join(map(_padded, parts)) + data)
