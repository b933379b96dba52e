"""LeCroy's WAVEDESC waveform: the reply to ``Cn:WF? ALL`` and the content of a .trc file."""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from apdbench.analysis._core import InputError, Shots

DESCRIPTOR_BYTES = 346
_MARK = b"WAVEDESC"
_LONGEST_PREFIX = 64
_COUPLINGS = {0: (50.0, "DC"), 2: (1e6, "DC"), 4: (1e6, "AC")}
_NOT_SAMPLES = {2: "a histogram", 5: "complex values", 6: "an envelope", 9: "peak-detect pairs"}

Buffer = bytes | bytearray | memoryview


class _Descriptor:
    """Fields by their byte offset, in the waveform's own byte order."""

    def __init__(self, buffer: Buffer) -> None:
        view = memoryview(buffer).cast("B")
        start = bytes(view[: _LONGEST_PREFIX + len(_MARK)]).find(_MARK)
        if start < 0:
            raise _damaged("it has no WAVEDESC mark")
        self.view = view[start:]
        if len(self.view) < DESCRIPTOR_BYTES:
            raise _damaged("it ends inside its descriptor")
        self.order = "<" if self.view[34] else ">"

    def fields(self, layout: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(self.order + layout, self.view, offset)

    def field(self, layout: str, offset: int) -> Any:
        return self.fields(layout, offset)[0]

    def text(self, offset: int, size: int) -> str:
        return bytes(self.view[offset : offset + size]).partition(b"\0")[0].decode("latin-1")


def decode_waveform(buffer: Buffer) -> Shots:
    """Decode one waveform; each segment of a sequence is a shot.

    A block header or a short reply prefix may come before the descriptor. The codes share
    memory with ``buffer`` when they have this machine's byte order.
    """
    header = _Descriptor(buffer)
    unit = _checked_unit(header)
    # Descriptor, user text, reserved, trigger times, RIS times, reserved, samples.
    sizes = header.fields("7i", 36)
    width, total = header.field("h", 32) + 1, header.field("i", 116)
    if width not in (1, 2) or min(sizes) < 0 or sizes[0] < DESCRIPTOR_BYTES:
        raise _damaged("its descriptor holds impossible lengths")
    if total <= 0:
        raise _damaged("it holds no samples")
    if total * width != sizes[6]:
        raise _damaged(f"{total} samples of {width} bytes do not make its {sizes[6]} data bytes")
    if sum(sizes) > len(header.view):
        raise _damaged(f"it is cut short, at {len(header.view)} of {sum(sizes)} bytes")
    codes = np.frombuffer(header.view, f"{header.order}i{width}", total, sum(sizes[:6]))
    codes = codes.astype(f"=i{width}", copy=False)
    segments, points, skipped = _layout(header, total, sizes[3] // 16)

    gain, offset, highest, lowest = header.fields("4f", 156)
    dt_s, t0_s = shortest_decimal(header.field("f", 176)), header.field("d", 180)
    if not (0 < dt_s < math.inf and gain and all(map(math.isfinite, (gain, offset, t0_s)))):
        raise _damaged(f"its sample interval is {dt_s:g} s and its gain {gain:g} for each code")
    timestamps_s = start_offsets_s = None
    if sizes[3] >= 16 * segments:
        times = np.frombuffer(header.view, f"{header.order}f8", 2 * segments, sum(sizes[:3]))
        if not (np.isfinite(times).all() and np.abs(times).max() < 1e9):
            raise _damaged("its trigger times are not times")
        t0_s = float(times[1])
        timestamps_s, start_offsets_s = times[0::2].astype(np.float64), times[1::2] - t0_s
    source = header.field("h", 344)
    return Shots(
        codes[skipped : skipped + segments * points].reshape(segments, points),
        dt_s,
        t0_s=t0_s + skipped * dt_s,
        scale=gain,
        offset=-offset,
        unit=unit,
        channel=f"CH{source + 1}" if 0 <= source < 8 else "",
        clip_codes=_clip_codes((lowest, highest), width),
        start_offsets_s=start_offsets_s,
        timestamps_s=timestamps_s,
        settings=_settings(header),
    )


def shortest_decimal(single: float) -> float:
    """The round number that a single-precision field stands for: 1e-9, not 9.9999997e-10."""
    return float(str(np.float32(single)))


def _checked_unit(header: _Descriptor) -> str:
    unit, axis = header.text(196, 48).strip() or "V", header.text(244, 48).strip() or "S"
    content = _NOT_SAMPLES.get(header.field("h", 316))
    if content is None and (axis.upper() != "S" or unit not in ("V", "A")):
        content = f"{unit!r} against {axis!r}"
    first_point, thinning = header.fields("2i", 132)
    if content is None and (first_point > 0 or thinning > 1):
        content = "a thinned or partial record"
    if content is not None:
        raise InputError(
            f"the LeCroy waveform holds {content}: save all of a channel's samples against time"
        )
    return unit


def _layout(header: _Descriptor, total: int, stamped: int) -> tuple[int, int, int]:
    """Segments, points in each, and invalid points before the first."""
    first, last = header.fields("2i", 124)
    chosen_segment, captured = header.fields("2i", 140)
    if not 0 <= first <= last < total or captured < 0 or (stamped and not captured):
        raise _damaged("it holds no valid samples")
    if captured <= 1 or chosen_segment > 0:
        # A sequence that was aborted after one segment still has room for all.
        end = min(last + 1, total // max(stamped, 1)) if chosen_segment <= 0 else last + 1
        if end <= first:
            raise _damaged("it holds no valid samples")
        return 1, end - first, first
    # An aborted sequence is padded after its last valid point.
    filled, slots = (last + 1, captured) if last + 1 < total else (total, max(stamped, captured))
    if first or filled % slots:
        raise _damaged(f"its {filled} points do not divide into {slots} segments")
    return captured, filled // slots, 0


def _clip_codes(grid: Sequence[float], width: int) -> tuple[float, float]:
    # The descriptor gives the edges of the grid; the ADC ends at them or just beyond.
    lowest, highest = (-128.0, 127.0) if width == 1 else (-32768.0, 32512.0)
    if grid[0] < 0 < grid[1]:
        return max(grid[0], lowest), min(grid[1], highest)
    return lowest, highest


def _settings(header: _Descriptor) -> dict[str, Any]:
    settings = {"model": header.text(76, 16), "adc_bits": header.field("h", 172)}
    if (averages := header.field("i", 148)) > 1:
        settings["averages"] = averages
    if coupling := _COUPLINGS.get(header.field("h", 326)):
        settings["impedance_ohm"], settings["coupling"] = coupling
    return settings


def _damaged(why: str) -> InputError:
    return InputError(f"the LeCroy waveform cannot be read: {why}. Save or transfer it again")
