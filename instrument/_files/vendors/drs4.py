"""The DRS4 evaluation board's .dat.

The chip samples into a ring of 1024 cells of unequal width, and each event begins at another
cell. Taken as evenly spaced, a pulse would move by nanoseconds from event to event.
"""

from dataclasses import dataclass, replace

import numpy as np

from apdbench.analysis._core import Finding, Floats, Integers, Shots
from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import Channel, WaveformFile
from apdbench.instrument._files.problems import MAX_CHANNELS, damaged

_CELLS = 1024
_EVENT_HEADER_BYTES, _BOARD_HEADER_BYTES = 24, 8
_RESAMPLED_AT_ONCE = 128
_RESAMPLED = Finding(
    "DRS4 cells differ in width, so shots are resampled to an even grid for analysis", "resampled"
)


def read_dat(source: Binary) -> WaveformFile:
    has_scalers = source.head.startswith(b"DRS2")
    boards, start = _cell_widths(source, 8 if has_scalers else 4)
    channel_header = 8 if has_scalers else 4
    channel_bytes = channel_header + 2 * _CELLS
    stride = _EVENT_HEADER_BYTES + sum(
        _BOARD_HEADER_BYTES + channel_bytes * len(widths) for widths in boards.values()
    )
    count, rest = divmod(source.size - start, stride)
    if rest or not count:
        source.require(start + count * stride, stride, f"event {count + 1}")
    headers = source.rows(start, "<i2", (count, _EVENT_HEADER_BYTES // 2), stride)[:]
    centres_mv = headers[:, -1]
    if (bad := (headers[:, :2] != np.frombuffer(b"EHDR", "<i2")).any(axis=1)).any():
        event = int(bad.argmax())
        raise damaged(f"event {event + 1} has no header at byte {start + event * stride}")
    if (changed := centres_mv != centres_mv[0]).any():
        raise damaged(f"the input range changes at event {changed.argmax() + 1}")
    channels, at = [], start + _EVENT_HEADER_BYTES
    for serial, widths in boards.items():
        first_cells = source.column(at + 6, "<u2", count, stride).astype(np.int64)
        if first_cells.max() >= _CELLS:
            raise damaged(f"event {first_cells.argmax() + 1} begins at cell {first_cells.max()}")
        at += _BOARD_HEADER_BYTES
        for name, widths_s in widths.items():
            # Cell 0 is sampled at the same moment in all channels of a board.
            skew_s = np.cumsum((next(iter(widths.values())) - widths_s)[::-1])[::-1]
            skew_s[0] = 0.0
            channels.append(
                _Drs4Channel(
                    name if len(boards) == 1 else f"{serial}:{name}",
                    source.rows(at + channel_header, "<u2", (count, _CELLS), stride),
                    float(next(iter(widths.values())).mean()),
                    scale=1 / 65536,
                    offset=float(centres_mv[0]) / 1000 - 0.5,
                    clip_codes=(0, 65535),
                    start_offsets_s=skew_s[first_cells] if skew_s.any() else None,
                    settings={"model": f"DRS4 board {serial}"},
                    widths_s=widths_s,
                    first_cells=first_cells,
                )
            )
            at += channel_bytes
    return WaveformFile("DRS4", channels, warnings=[_RESAMPLED])


def _cell_widths(source: Binary, at: int) -> tuple[dict[int, dict[str, Floats]], int]:
    """The widths of each channel of each board, and where the events begin."""
    boards: dict[int, dict[str, Floats]] = {}
    for _ in range(MAX_CHANNELS):
        tag = source.read(at, 4, "the first event")
        if tag.startswith(b"B#"):
            boards[int.from_bytes(tag[2:], "little")] = {}
            at += 4
        elif boards and tag.startswith(b"C") and tag[1:].isdigit():
            widths_ns = source.array(at + 4, "<f4", _CELLS, "the cell widths")
            if not ((widths_ns > 1e-4) & (widths_ns < 1e4)).all():
                raise damaged(f"the cell widths at byte {at + 4} are not all times")
            boards[next(reversed(boards))][f"CH{int(tag[1:])}"] = widths_ns.astype(float) * 1e-9
            at += 4 + 4 * _CELLS
        elif tag == b"EHDR":
            return boards, at
        else:
            break
    raise damaged(f"byte {at} begins neither a board, a channel nor an event")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Drs4Channel(Channel):
    widths_s: Floats
    first_cells: Integers

    def evenly_sampled(self, shots: Shots, start: int) -> Shots:
        first_cells = self.first_cells[start : start + len(shots)]
        codes = np.empty(shots.codes.shape, np.float32)
        for row in range(0, len(shots), _RESAMPLED_AT_ONCE):
            rows = slice(row, row + _RESAMPLED_AT_ONCE)
            codes[rows] = self._resample(shots.codes[rows], first_cells[rows], shots.dt_s)
        # Interpolation may pull a clipped sample off its limit.
        for shot in np.flatnonzero(shots.clipped()):
            for find, limit in ((np.argmin, 0), (np.argmax, 65535)):
                if limit in shots.codes[shot]:
                    codes[shot, find(codes[shot])] = limit
        return replace(shots, codes=codes)

    def _resample(self, codes: Floats, first_cells: Integers, dt_s: float) -> Floats:
        """The cubic through the four cells around each even time."""
        ring_s = np.concatenate([[0.0], np.cumsum(np.tile(self.widths_s, 2))])
        first = first_cells[:, None]
        wanted_s = np.minimum(ring_s[first] + dt_s * np.arange(_CELLS), ring_s[first + _CELLS - 1])
        left = np.clip(np.searchsorted(ring_s, wanted_s) - 2, first, first + _CELLS - 4)
        nodes_s = [ring_s[left + node] for node in range(4)]
        result = np.zeros(codes.shape)
        for node, node_s in enumerate(nodes_s):
            term = np.take_along_axis(codes, left + node - first, axis=1).astype(np.float64)
            for other_s in nodes_s[:node] + nodes_s[node + 1 :]:
                term *= (wanted_s - other_s) / (node_s - other_s)
            result += term
        return result
