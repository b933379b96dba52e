"""Rohde & Schwarz RTO, RTE and RTP exports: NAME.bin describes the samples in NAME.Wfm.bin."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import InputError
from apdbench.instrument._files.binary import Binary, DiskRows
from apdbench.instrument._files.channel import PEAK_DETECT, Channel, WaveformFile
from apdbench.instrument._files.problems import blaming, damaged, library_errors, unsupported

_SAMPLE_TYPES = {0: "i1", 1: "<i2", 4: "<f4", 5: "<f8", 6: "<f4"}
_WITH_TIMES = 6
_LARGEST_HEADER_BYTES = 2**24


def header_of(samples: Path) -> Path | None:
    """The description that belongs to NAME.Wfm.bin."""
    match = re.fullmatch(r"(.+)\.wfm(\.bin)", samples.name, re.IGNORECASE)
    return samples.with_name(match[1] + match[2]) if match else None


class _Description:
    def __init__(self, source: Binary) -> None:
        if source.size > _LARGEST_HEADER_BYTES:
            raise damaged(f"the description takes {source.size} bytes")
        with library_errors("the XML description"):
            root = ElementTree.fromstring(source.read(0, source.size, ""))
        self._properties = {
            item.get("Name"): item.attrib for item in reversed(root.findall(".//Prop"))
        }

    def text(self, name: str, slot: int | None = None) -> str:
        """A property of the export, or of the channel in ``slot`` of a multichannel export."""
        if slot is None:
            return self._properties.get(name, {}).get("Value", "")
        return self._properties.get("MultiChannel" + name, {}).get(f"I_{slot}", "")

    def number(self, name: str, slot: int | None = None, default: str = "") -> float:
        try:
            value = float(self.text(name, slot) or default)
        except ValueError:
            value = np.nan
        if not abs(value) < 1e18:
            raise damaged(f"the description gives no number for {name}")
        return value

    def slots(self) -> list[int | None]:
        if not self.text("MultiChannelExport").endswith("_ON"):
            return [None]
        return [slot for slot in range(8) if self.text("ExportState", slot).endswith("_ON")]


def read_export(header: Binary) -> WaveformFile:
    about = _Description(header)
    path = header.path.with_name(f"{header.path.stem}.Wfm.bin")
    if not path.is_file():
        raise InputError(
            f"this Rohde & Schwarz file only describes the samples in {path.name}: "
            "put that file beside it"
        )
    with blaming(path), path.open("rb") as file:
        channels = _channels(about, Binary(path, file))
    return WaveformFile("Rohde & Schwarz .bin", channels, companions=[header.path, path])


def _channels(about: _Description, source: Binary) -> list[Channel]:
    (type_code,) = source.unpack("<I", 0)
    is_analog = not re.search("DIGITAL|BUS|SPECTRUM", about.text("SourceType"))
    if type_code not in _SAMPLE_TYPES or not is_analog:
        raise unsupported("a digital, bus or spectrum export", "export an analog channel")
    slots = about.slots()
    # An envelope has two values for each sample.
    values = [int(about.number("InterleavedTraceCount", slot, "1")) for slot in slots]
    if not values or not set(values) <= {1, 2}:
        raise damaged(f"the description gives {values} values for each sample")
    sample = np.dtype(
        [("time", "<f8")] * (type_code == _WITH_TIMES)
        + [("values", _SAMPLE_TYPES[type_code], (sum(values),))]
    )
    stored, points = (int(about.number(f"Signal{n}RecordLength")) for n in ("Hardware", ""))
    settling = int(about.number("LeadingSettlingSamples", default="0"))
    stamp_bytes = 8 * about.text("TimestampState").endswith("_ON")
    stride = stamp_bytes + stored * sample.itemsize
    if not 0 <= settling < settling + points <= stored:
        raise damaged(f"the description gives {points} of {stored} samples from {settling}")
    count, rest = divmod(source.size - 8, stride)
    if rest or count < about.number("NumberOfAcquisitions", default="1"):
        raise damaged(
            f"{about.text('NumberOfAcquisitions')} acquisitions of {stride} bytes are described, "
            f"but the file ends at byte {source.size}"
        )
    first_at = 8 + stamp_bytes + settling * sample.itemsize
    rows = source.rows(first_at, sample, (count, points), stride)
    timing: dict[str, Any] = {"t0_s": about.number("XStart")}
    with np.errstate(all="ignore"):
        if type_code == _WITH_TIMES:
            starts_s = source.rows(first_at, "<f8", (count, 1), stride)[:][:, 0]
            timing = {"t0_s": float(starts_s[0]), "start_offsets_s": starts_s - starts_s[0]}
        if stamp_bytes:
            stamps_s = source.rows(8, "<f8", (count, 1), stride)[:][:, 0]
            timing["timestamps_s"] = stamps_s - stamps_s[0]
    envelope = about.text("TraceType").endswith(("ENVELOPE", "PEAK_DETECT"))
    return [
        Channel(
            _name(about.text("Source", slot), index),
            _Interleaved(rows, sum(values[:index])),
            about.number("SignalResolution"),
            unit=_unit(about.text("ViewUnit", slot)),
            unusable=PEAK_DETECT if values[index] == 2 or envelope else "",
            **timing,
            **(_scaling(about, slot) if type_code < 2 else {}),
        )
        for index, slot in enumerate(slots)
    ]


def _name(source: str, index: int) -> str:
    match = re.search(r"SOURCE_(?:CH|C)(\d)(?:_TR1|W1)?$", source)
    return f"CH{match[1]}" if match else source.rpartition("SOURCE_")[2] or str(index + 1)


def _unit(name: str) -> str:
    unit = name.rpartition("_")[2]
    if unit not in ("V", "A", "NONE", ""):
        raise unsupported(f"a waveform in {unit}", "export volts against time")
    return "A" if unit == "A" else "V"


def _scaling(about: _Description, slot: int | None) -> dict[str, Any]:
    division_v, levels = about.number("VerticalScale", slot), about.number("NofQuantisationLevels")
    if levels < 2:
        raise damaged(f"the description gives {levels:g} quantisation levels")
    position_v = about.number("VerticalPosition", slot) * division_v
    return {
        "scale": division_v * about.number("VerticalDivisionCount") / levels,
        "offset": about.number("VerticalOffset", slot) - position_v,
        "clip_codes": (-(levels // 2), levels // 2),
    }


@dataclass(frozen=True)
class _Interleaved:
    """One channel of samples that alternate between the channels."""

    rows: DiskRows
    index: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        return np.ascontiguousarray(self.rows[rows]["values"][:, :, self.index])
