"""Siglent .bin: the layout of the SDS1000X-E, and versions 2 to 4 of the later scopes."""

import struct
from typing import NamedTuple

import numpy as np

from apdbench.instrument._files.binary import Binary, code_limits
from apdbench.instrument._files.channel import Channel, WaveformFile
from apdbench.instrument._files.problems import damaged, unsupported


class _SiglentLayout(NamedTuple):
    """Byte offsets. A quantity is a double, an index of its SI prefix, and then its unit."""

    switches: int
    volts_per_division: int
    offsets: int
    quantity_bytes: int
    delay: int
    points: int
    probes: int

    @property
    def rate(self) -> int:
        return self.points + 4


class _SiglentTrace(NamedTuple):
    name: str
    points: int
    dt_s: float
    scale_at: int
    offset_at: int
    codes_per_division: int
    probe: float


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
        rate, prefix = struct.unpack_from("<dI", head, layout.rate)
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
    traces = _traces(source, layout)
    if layout is _VERSION_4 and any(source.unpack("<4I", 0x404)):
        raise unsupported("channels 5 to 8 of a Siglent .bin")
    zoomed = layout is _VERSION_4 and source.unpack("<I", 0xAF4)[0] == 1
    centre_s = _quantity(source, 0xB20 if zoomed else layout.delay)
    channels = []
    for trace in traces:
        if trace.codes_per_division <= 0:
            raise unsupported("a Siglent .bin that does not state its codes for each division")
        scale = _quantity(source, trace.scale_at) / trace.codes_per_division * trace.probe
        offset = -_quantity(source, trace.offset_at) * trace.probe
        amperes = layout is not _EARLY and source.unpack("<3i", trace.scale_at + 16)[::2] == (0, 1)
        channels.append(
            Channel(
                trace.name,
                source.rows(at, dtype, (1, trace.points)),
                trace.dt_s,
                t0_s=centre_s - trace.points * trace.dt_s / 2,
                scale=scale,
                offset=offset - scale * 2 ** (8 * dtype.itemsize - 1),
                unit="A" if amperes else "V",
                clip_codes=code_limits(dtype) if dtype.itemsize == 1 else (0, 65280),
            )
        )
        at += trace.points * dtype.itemsize
    warnings = []
    if layout is not _VERSION_4 and any(trace.probe != 1 for trace in traces):
        warnings.append("the probe factor is applied, which is unchecked for this Siglent version")
    return WaveformFile("Siglent .bin", channels, warnings=warnings)


def _traces(source: Binary, layout: _SiglentLayout) -> list[_SiglentTrace]:
    """The traces in the order of their samples: channels, then the math traces of version 4."""
    (points,) = source.unpack("<I", layout.points)
    codes = (25,) * 4 if layout is _EARLY else source.unpack("<4i", layout.probes + 44)
    traces = [
        _SiglentTrace(
            f"CH{index + 1}",
            points,
            1 / _quantity(source, layout.rate),
            layout.volts_per_division + index * layout.quantity_bytes,
            layout.offsets + index * layout.quantity_bytes,
            codes[index],
            # Early firmware leaves the probe factor out.
            source.unpack("<4d", layout.probes)[index] or 1.0,
        )
        for index, on in enumerate(source.unpack("<4I", layout.switches))
        if on
    ]
    if layout is _VERSION_4:
        *sizes, math_codes = source.unpack("<4I4di", 0x3D0)
        traces += [
            _SiglentTrace(
                f"F{i + 1}", sizes[i], sizes[4 + i], 0x290 + 40 * i, 0x330 + 40 * i, math_codes, 1
            )
            for i, on in enumerate(source.unpack("<4I", 0x280))
            if on == 1 and sizes[i]
        ]
    return traces


def _quantity(source: Binary, at: int) -> float:
    value, prefix = source.unpack("<dI", at)
    if prefix > 16:
        raise damaged(f"the value at byte {at} has no SI prefix")
    return float(value * 1000.0 ** (prefix - _NO_PREFIX))
