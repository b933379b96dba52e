"""What the per-shot code is written with, in the forms that run without a compiler.

Compiled code gets the same names from `intrinsics`, where a vector of lanes is a SIMD register.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LANES = 16
#: The sample types that are read as they are, the commonest first.
SAMPLE_TYPES = tuple(map(np.dtype, ("i1", "i2", "u1", "u2", "f4", "f8")))

#: Stands for all of `intrinsics`. A step that uses it needs a NumPy form of its own.
simd: Any = SimpleNamespace()
to_int: Any = np.intp


class Codes(NamedTuple):
    """Shots of any sample type as bytes, so that one compilation serves them all."""

    raw: NDArray[np.uint8]
    kind: int
    shots: int
    points: int
    sample_bytes: int

    @classmethod
    def of(cls, codes: NDArray[Any]) -> "Codes":
        native = codes.dtype.newbyteorder("=")
        if codes.shape[1] < LANES:
            codes = np.pad(codes, ((0, 0), (0, LANES)))
        codes = np.require(codes, native if native in SAMPLE_TYPES else np.float64, ["C", "A", "E"])
        raw = codes.reshape(-1).view(np.uint8)
        raw.flags.writeable = False
        return cls(raw, SAMPLE_TYPES.index(codes.dtype), len(codes), codes.shape[1], codes.itemsize)

    def shot(self, number: int) -> NDArray[Any]:
        start = number * self.points
        return self.raw.view(SAMPLE_TYPES[self.kind])[start : start + self.points]


def code_at(codes: Codes, index: int) -> Any:
    return np.float64(codes.raw.view(SAMPLE_TYPES[codes.kind])[index])


def prefetch(codes: Codes, index: int) -> None:
    """Ask for samples that are needed soon. Uncompiled code is too slow to wait for memory."""


def load(array: NDArray[np.float32], index: int) -> Any:
    return array.reshape(-1)[index : index + LANES].copy()


def store(array: NDArray[np.float32], index: int, values: Any) -> None:
    array.reshape(-1)[index : index + LANES] = values


def splat(value: Any) -> Any:
    return np.full(LANES, value, np.float32)


def spread(array: NDArray[np.float32], index: int) -> Any:
    return splat(array.flat[index])


def multiply(a: Any, b: Any) -> Any:
    return a * b


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    return a * b + c


def lesser(a: Any, b: Any) -> Any:
    """``b`` if either is NaN."""
    return a if a < b else b


def greater(a: Any, b: Any) -> Any:
    """``b`` if either is NaN."""
    return a if a > b else b
