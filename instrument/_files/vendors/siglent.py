"""Siglent .bin: the layout of the SDS1000X-E, and versions 2 to 4 of the later scopes."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from apdbench.analysis._core import Finding
from apdbench.instrument._files.binary import Binary, code_limits
from apdbench.instrument._files.channel import Channel, WaveformFile
from apdbench.instrument._files.problems import damaged, unsupported


class _SiglentLayout(NamedTuple):
    """Byte offsets. The sample rate follows the points."""

    switches: int
    volts_per_division: int
    offsets: int
    quantity_bytes: int
    delay: int
    points: int
    probes: int


_EARLY = _SiglentLayout(0x00, 0x10, 0x50, 16, 0xE4, 0xF4, 0x11C)
_LATER = _SiglentLayout(0x04, 0x14, 0xB4, 40, 0x1C0, 0x1E8, 0x240)
_VERSION_4 = _SiglentLayout(0x08, 0x18, 0xB8, 40, 0x1C4, 0x1EC, 0x244)
_NO_PREFIX = 8


def _find_layout(head: bytes) -> _SiglentLayout | None:
    if len(head) < 0x280:
        return None
    (version,) = struct.unpack_from("<I", head)
    for layout in [_VERSION_4] if version == 4 else [_EARLY, _LATER] if version < 4 else []:
        switches = struct.unpack_from("<4I", head, layout.switches)
        rate, prefix = struct.unpack_from("<dI", head, layout.points + 4)
        if max(switches) <= 1 and 1e-3 < rate < 1e12 and _NO_PREFIX <= prefix <= 11:
            return layout
    return None


def is_siglent(source: Binary) -> bool:
    return _find_layout(source.head) is not None


def read_bin(source: Binary) -> WaveformFile:
    layout = _find_layout(source.head)
    assert layout is not None
    at = source.unpack("<I", 4)[0] if layout is _VERSION_4 else 0x800
    dtype = np.dtype("u1")
    if layout is not _EARLY:
        wide, big_endian = source.unpack("<2B", layout.probes + 32)
        dtype = np.dtype("<>"[big_endian == 1] + "u2") if wide else dtype
    if layout is _VERSION_4 and any(source.unpack("<4I", 0x404)):
        raise unsupported("channels 5 to 8 of a Siglent .bin")
    zoomed = layout is _VERSION_4 and source.unpack("<I", 0xAF4)[0] == 1
    centre_s = _quantity(source, 0xB20 if zoomed else layout.delay)
    channels, warnings = [], []
    for name, points, dt_s, scale_at, offset_at, codes, probe in _traces(source, layout):
        if codes <= 0:
            raise unsupported("a Siglent .bin that does not state its codes for each division")
        scale = _quantity(source, scale_at) / codes * probe
        amperes = layout is not _EARLY and source.unpack("<3i", scale_at + 16)[::2] == (0, 1)
        channels.append(
            Channel(
                name,
                source.rows(at, dtype, (1, points)),
                dt_s,
                t0_s=centre_s - points * dt_s / 2,
                scale=scale,
                offset=-_quantity(source, offset_at) * probe - scale * 256**dtype.itemsize / 2,
                unit="A" if amperes else "V",
                clip_codes=code_limits(dtype) if dtype.itemsize == 1 else (0, 65280),
            )
        )
        at += points * dtype.itemsize
        if layout is not _VERSION_4 and probe != 1:
            text = "the probe factor is applied, which is unchecked for this Siglent version"
            warnings = [Finding(text, "unchecked-format")]
    return WaveformFile("Siglent .bin", channels, warnings=warnings)


def _traces(
    source: Binary, layout: _SiglentLayout
) -> Iterator[tuple[str, int, float, int, int, int, float]]:
    """The traces in the order of their samples: channels, then the math traces of version 4."""
    (points,) = source.unpack("<I", layout.points)
    dt_s = 1 / _quantity(source, layout.points + 4)
    codes = (25,) * 4 if layout is _EARLY else source.unpack("<4i", layout.probes + 44)
    # Early firmware leaves the probe factor out.
    probes = [probe or 1.0 for probe in source.unpack("<4d", layout.probes)]
    for i in np.flatnonzero(source.unpack("<4I", layout.switches)).tolist():
        shift = i * layout.quantity_bytes
        scale_at, offset_at = layout.volts_per_division + shift, layout.offsets + shift
        yield f"CH{i + 1}", points, dt_s, scale_at, offset_at, codes[i], probes[i]
    if layout is _VERSION_4:
        *sizes, math = source.unpack("<4I4di", 0x3D0)
        for i, on in enumerate(source.unpack("<4I", 0x280)):
            if on == 1 and sizes[i]:
                yield f"F{i + 1}", sizes[i], sizes[4 + i], 0x290 + 40 * i, 0x330 + 40 * i, math, 1


def _quantity(source: Binary, at: int) -> float:
    """A double, an index of its SI prefix, and then its unit."""
    value, prefix = source.unpack("<dI", at)
    if prefix > 16:
        raise damaged(f"the value at byte {at} has no SI prefix")
    return float(value * 1000.0 ** (prefix - _NO_PREFIX))
