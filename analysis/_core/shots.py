"""A batch of traces: what every source yields and every analysis takes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core.arrays import Booleans, Floats, Integers
from apdbench.analysis._core.errors import InputError

BATCH_SAMPLES = 2_000_000
_PER_SHOT = {"start_offsets_s": np.float64, "timestamps_s": np.float64, "lengths": np.int64}


@dataclass(frozen=True, eq=False)
class Shots:
    """Traces of one channel, one row for each laser shot.

    Sample ``i`` of shot ``n`` has the value ``codes[n, i] * scale + offset``, in ``unit``, and
    was taken ``t0_s + start_offsets_s[n] + i * dt_s`` after the trigger.

    Attributes:
        codes: Raw ADC codes or floats, shape (shots, points).
        unit: "V", "A", or "counts" when the ADC's scale is unknown.
        channel: The channel's name at its source.
        clip_codes: A code at or beyond either of these (low, high) is clipped.
        start_offsets_s: Each shot's sub-sample trigger offset, where the source has them.
        timestamps_s: Each trigger's time since the capture began.
        lengths: Valid points of each shot, where shorter shots are padded at the end.
        reference: The laser's reference channel for the same shots.
        settings: The source's identity and set-up, as JSON-compatible values.
    """

    codes: NDArray[Any]
    dt_s: float
    _: KW_ONLY
    t0_s: float = 0.0
    scale: float = 1.0
    offset: float = 0.0
    unit: str = "V"
    channel: str = ""
    clip_codes: tuple[float, float] | None = None
    start_offsets_s: Floats | None = None
    timestamps_s: Floats | None = None
    lengths: Integers | None = None
    reference: Shots | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        codes = np.atleast_2d(self.codes)
        if codes.ndim != 2 or codes.dtype.kind not in "iuf" or codes.shape[1] == 0:
            raise InputError(
                f"samples have shape {codes.shape} and type {codes.dtype}: "
                "give real numbers with one row for each shot"
            )
        object.__setattr__(self, "codes", codes)
        if not (math.isfinite(self.dt_s) and self.dt_s > 0):
            raise InputError(f"the sample interval is {self.dt_s} s: give a positive time")
        if self.scale == 0 or not all(map(math.isfinite, (self.scale, self.offset, self.t0_s))):
            raise InputError(
                f"scale {self.scale}, offset {self.offset} and start time {self.t0_s} "
                "must be finite, and the scale not zero: check the source's scaling"
            )
        for name, dtype in _PER_SHOT.items():
            if (given := getattr(self, name)) is not None:
                column = np.asarray(given, dtype=dtype)
                if column.shape != (len(codes),):
                    raise InputError(
                        f"{name} has shape {column.shape}: give one value for each of the "
                        f"{len(codes)} shots"
                    )
                object.__setattr__(self, name, column)
        if self.lengths is not None and np.any((self.lengths < 0) | (self.lengths > self.points)):
            raise InputError(f"lengths must lie between 0 and {self.points}, the points of a row")
        if self.reference is not None and len(self.reference) != len(codes):
            raise InputError(
                f"the reference has {len(self.reference)} shots and the signal {len(codes)}: "
                "give both channels of the same capture"
            )

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Integers | Booleans) -> Shots:
        """Select shots by a slice, indices or a mask."""
        if isinstance(rows, int | np.integer):
            raise TypeError("select shots with a slice, such as shots[3:4]")
        parts = {
            name: column[rows]
            for name in ("codes", "reference", *_PER_SHOT)
            if (column := getattr(self, name)) is not None
        }
        return replace(self, **parts)

    @property
    def points(self) -> int:
        return int(self.codes.shape[1])

    @property
    def simulated(self) -> bool:
        """Whether they came from the simulated bench."""
        return bool(self.settings.get("simulated"))

    def values(self) -> Floats:
        """The samples in ``unit``, shape (shots, points)."""
        return self.codes.astype(np.float64) * self.scale + self.offset

    def times_s(self) -> Floats:
        """Sample times after the trigger, without each shot's own offset, shape (points,)."""
        return self.t0_s + self.dt_s * np.arange(self.points, dtype=np.float64)

    def clipped(self) -> Booleans:
        """Which shots reach a limit of the ADC, shape (shots,)."""
        if self.clip_codes is None:
            return np.zeros(len(self), dtype=bool)
        beyond = (self.codes <= self.clip_codes[0]) | (self.codes >= self.clip_codes[1])
        if self.lengths is not None:
            beyond &= np.arange(self.points) < self.lengths[:, None]
        return np.asarray(beyond.any(axis=1))


ShotSource = Shots | Iterable[Shots]
"""One batch, or many. A function that passes over its data twice needs a re-iterable source."""


def batches(source: ShotSource, max_samples: int = BATCH_SAMPLES) -> Iterator[Shots]:
    """Cut a source into non-empty batches small enough to convert to floats."""
    for batch in [source] if isinstance(source, Shots) else source:
        if not isinstance(batch, Shots):
            raise InputError(
                f"expected Shots, got {type(batch).__name__}: wrap an array as Shots(array, dt_s)"
            )
        rows = max(1, max_samples // batch.points)
        if 0 < len(batch) <= rows:
            yield batch
        else:
            yield from (batch[start : start + rows] for start in range(0, len(batch), rows))


def concatenate(parts: Sequence[Shots]) -> Shots:
    """Join batches that share their sample interval, length and unit."""
    if not parts:
        raise InputError("there are no shots: capture or open some first")
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        same_grid = part.points == first.points and math.isclose(
            part.dt_s, first.dt_s, rel_tol=1e-6
        )
        if not same_grid or part.unit != first.unit:
            raise InputError(
                f"cannot join shots of {first.points} points at {first.dt_s:g} s in {first.unit} "
                f"with {part.points} points at {part.dt_s:g} s in {part.unit}: use one set-up"
            )
    joined: dict[str, Any] = {}
    if len({(part.scale, part.offset, part.clip_codes) for part in parts}) == 1:
        joined["codes"] = np.concatenate([part.codes for part in parts])
    else:
        joined.update(_join_as_values(parts))
    if any(part.start_offsets_s is not None or part.t0_s != first.t0_s for part in parts):
        joined["start_offsets_s"] = np.concatenate(
            [_filled(part, part.start_offsets_s, 0.0) + (part.t0_s - first.t0_s) for part in parts]
        )
    if any(part.lengths is not None for part in parts):
        joined["lengths"] = np.concatenate([_filled(p, p.lengths, p.points) for p in parts])
    stamps = [part.timestamps_s for part in parts if part.timestamps_s is not None]
    joined["timestamps_s"] = np.concatenate(stamps) if len(stamps) == len(parts) else None
    references = [part.reference for part in parts if part.reference is not None]
    joined["reference"] = concatenate(references) if len(references) == len(parts) else None
    return replace(first, **joined)


def _filled(part: Shots, column: NDArray[Any] | None, default: float) -> NDArray[Any]:
    return np.full(len(part), default) if column is None else column


def _join_as_values(parts: Sequence[Shots]) -> dict[str, Any]:
    values = np.concatenate([part.values() for part in parts])
    joined = {"codes": values, "scale": 1.0, "offset": 0.0, "clip_codes": None}
    sides = np.concatenate([_clipped_sides(part) for part in parts])
    if sides.any():
        # No part's limits suit the others, so clipped samples move to limits outside all values.
        finite = values[np.isfinite(values)]
        low = float(np.nextafter(finite.min(initial=0.0), -np.inf))
        high = float(np.nextafter(finite.max(initial=0.0), np.inf))
        values[sides < 0], values[sides > 0] = low, high
        joined["clip_codes"] = (low, high)
    return joined


def _clipped_sides(part: Shots) -> NDArray[np.int8]:
    """-1 for a sample clipped at the lowest value, 1 at the highest, else 0."""
    low, high = part.clip_codes or (-np.inf, np.inf)
    sides = (part.codes >= high).astype(np.int8) - (part.codes <= low)
    return np.asarray(sides if part.scale > 0 else -sides)
