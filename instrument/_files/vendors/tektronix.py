"""Tektronix .wfm, with FastFrame, and .isf."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Finding
from apdbench.instrument._files.binary import Binary, c_string
from apdbench.instrument._files.channel import PEAK_DETECT, Channel, WaveformFile, electrical_unit
from apdbench.instrument._files.problems import damaged, unsupported

# By version: where the vertical axis, the time axis and the first frame's record begin.
_OFFSETS = {b"001": (166, 478, 766), b"002": (168, 480, 768), b"003": (168, 488, 784)}
_SAMPLE_TYPES = {0: "i2", 1: "i4", 2: "u4", 4: "f4", 5: "f8", 6: "u1", 7: "i1"}
_TRIGGER = np.dtype([("", "V4"), ("fraction", "f8"), ("subsecond", "f8"), ("second", "i4")])
_CURVE = np.dtype([("", "V14"), ("start", "u4"), ("stop", "u4"), ("", "V4"), ("end", "u4")])
_VECTOR = 2
# The short forms, with which the long ones begin.
_ISF_KEY = re.compile("BYT_N|BN_F|BYT_O|PT_F|PT_O|XIN|XZE|XUN|YMU|YOF|YZE|YUN|WFI")


def read_wfm(source: Binary) -> WaveformFile:
    order: Literal["<", ">"] = "<" if source.head[0] == 0x0F else ">"
    version = source.head[7:10]
    if version not in _OFFSETS:
        raise unsupported(f"Tektronix .wfm version {version.decode('latin-1')!r}")
    vertical, horizontal, first_frame = _OFFSETS[version]
    width, data_at = source.unpack(order + "Bi", 15)
    label, more_frames = source.unpack(order + "32sI", 40)
    scale, offset, unit, type_code, storage = source.unpack(order + "2d4x20s32x2i", vertical)
    dt_s, t0_s, time_unit = source.unpack(order + "2d4x20s", horizontal)
    if source.unpack(order + "i", 122)[0] != _VECTOR:
        raise unsupported("a digital or pixel-map Tektronix .wfm", "save an analog channel")
    if b"IQ_centerFrequency" in source.read(max(0, source.size - 4096), min(source.size, 4096), ""):
        raise unsupported("an IQ Tektronix .wfm", "save an analog channel")
    if type_code not in _SAMPLE_TYPES or int(_SAMPLE_TYPES[type_code][1]) != width:
        raise damaged(f"byte {vertical + 72} gives sample type {type_code} for {width} bytes")
    dtype = np.dtype(order + _SAMPLE_TYPES[type_code])

    # The first frame's trigger and curve records; then all other triggers; then all other curves.
    trigger, curve = _TRIGGER.newbyteorder(order), _CURVE.newbyteorder(order)
    others_at = first_frame + trigger.itemsize + curve.itemsize

    def records(kind: np.dtype[Any], first_at: int, later_at: int) -> NDArray[Any]:
        first = source.array(first_at, kind, 1, "the header")
        return np.concatenate([first, source.array(later_at, kind, more_frames, "the frame list")])

    triggers = records(trigger, first_frame, others_at)
    curves = records(curve, others_at - curve.itemsize, others_at + more_frames * trigger.itemsize)
    start, stop, stride = (int(curves[name][0]) for name in ("start", "stop", "end"))
    # Some writers leave the later records empty, and the first then holds for every frame.
    stated = curves[(curves["start"] > 0) | (curves["stop"] > 0)]
    if (stated["stop"] - stated["start"] != stop - start).any():
        raise unsupported("FastFrame frames that differ in length", "save frames of one length")
    if data_at < others_at:
        raise damaged("the frames overlap the header")
    # A summary frame, the average or envelope of the others, comes last and is no shot.
    has_summary = bool(more_frames and version != b"001" and source.unpack(order + "H", 154)[0])
    triggers = triggers[: len(triggers) - has_summary]
    with np.errstate(all="ignore"):
        seconds = triggers["second"].astype(np.float64)
        stamps_s = seconds - seconds[0] + (triggers["subsecond"] - triggers["subsecond"][0])
        offsets_s = triggers["fraction"] * dt_s
    shape = len(triggers), (stop - start) // width
    channel = Channel(
        c_string(label) or "1",
        source.rows(data_at + start, dtype, shape, stride if more_frames else None),
        dt_s,
        t0_s=t0_s,
        scale=scale,
        offset=offset,
        unit=_unit(c_string(unit), c_string(time_unit)),
        clip_codes=_clip_codes(dtype),
        start_offsets_s=offsets_s if offsets_s.any() else None,
        timestamps_s=stamps_s if stamps_s.any() else None,
        unusable=PEAK_DETECT if storage == 1 else "",
    )
    warnings = [Finding("the summary frame is left out", "left-out")] if has_summary else []
    return WaveformFile("Tektronix .wfm", [channel], warnings=warnings)


def read_isf(source: Binary) -> WaveformFile:
    """An .isf is the reply to WAVFrm?: a preamble and a block, once for each waveform."""
    channels: list[Channel] = []
    at = 0
    while (preamble := source.read(at, min(4096, source.size - at), "")).strip():
        block = re.search(rb":CURVE? +(?:#([1-9]))?", preamble, re.IGNORECASE)
        if block is None and channels:
            break
        if block is None:
            raise damaged("no :CURVE follows the preamble")
        digits = preamble[block.end() : block.end() + int(block[1] or 0)]
        if not block[1]:
            raise unsupported("an .isf with its samples as text")
        if not digits.isdigit():
            raise damaged(f"the length of the curve at byte {at + block.end()} is no number")
        at += block.end() + len(digits)
        text = preamble[: block.start()].decode("latin-1")
        channels.append(_isf_channel(source, text, at, int(digits), len(channels) + 1))
        at += int(digits)
    # A DPO2000 follows the samples with a second, peak-detected, copy of the same channel.
    channels = [channel for channel in channels if not channel.unusable] or channels
    if len({channel.name for channel in channels}) < len(channels):
        raise unsupported("an .isf that holds one channel twice", "save each shot to its own file")
    return WaveformFile("Tektronix .isf", channels)


def _isf_channel(source: Binary, preamble: str, at: int, size: int, number: int) -> Channel:
    fields = {
        key[0]: value.strip().strip('"')
        for word, value in re.findall(r'(\w+) +("[^"]*"|[^;]*)', preamble)
        if (key := _ISF_KEY.match(word.upper()))
    }

    def real(key: str, default: str = "") -> float:
        try:
            return float(fields.get(key, default))
        except ValueError:
            raise damaged(f"the preamble gives no number for {key}") from None

    kind = {"RI": "i", "RP": "u", "FP": "f"}.get(fields.get("BN_F", "RI").upper(), "?")
    width = real("BYT_N")
    if f"{kind}{width:g}" not in ("i1", "i2", "i4", "u1", "u2", "f4") or size % int(width):
        raise damaged(f"{size} bytes are no whole samples of type {fields.get('BN_F')} {width:g}")
    order = "<" if fields.get("BYT_O", "").upper() == "LSB" else ">"
    dtype = np.dtype(f"{order}{kind}{width:g}")
    name = fields.get("WFI", "").partition(",")[0]
    return Channel(
        name.upper() if re.fullmatch(r"Ch\d", name) else name or str(number),
        source.rows(at, dtype, (1, size // dtype.itemsize)),
        real("XIN"),
        t0_s=real("XZE", "0") - real("PT_O", "0") * real("XIN"),
        scale=real("YMU"),
        offset=real("YZE", "0") - real("YOF", "0") * real("YMU"),
        unit=_unit(fields.get("YUN", ""), fields.get("XUN", "")),
        clip_codes=_clip_codes(dtype),
        unusable=PEAK_DETECT if fields.get("PT_F", "").upper().startswith("ENV") else "",
    )


def _unit(vertical: str, horizontal: str) -> str:
    unit = electrical_unit(vertical)
    if unit is None or horizontal.lower() not in ("", "s"):
        raise unsupported(f"{vertical!r} against {horizontal!r}", "save volts against time")
    return unit


def _clip_codes(dtype: np.dtype[Any]) -> tuple[float, float] | None:
    # An 8-bit ADC ends at ±127, and sits in the high byte of wider samples.
    if dtype.kind == "f" or dtype.itemsize > 2:
        return None
    step = 256 ** (dtype.itemsize - 1)
    middle = 128 * step if dtype.kind == "u" else 0
    return middle - 127 * step, middle + 127 * step
