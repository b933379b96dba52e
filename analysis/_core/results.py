"""What processing finds in each shot."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core.arrays import Booleans, Floats, Integers


class Flag(enum.IntFlag):
    """Why a shot's numbers deserve less trust. A sound shot has none."""

    CLIPPED = 1
    """A sample is at a limit of the ADC."""
    GATE_EDGE = 2
    """The pulse is at an end of the gate or beyond it, or the gate misses the record."""
    AMBIGUOUS = 4
    """The gate holds another detectable pulse of at least half the height."""
    TRUNCATED = 8
    """The record ends inside the part of the pulse that times it."""
    UNRESOLVED = 16
    """The timing method found no solution: the delay is that of the detection peak."""
    NON_FINITE = 32
    """A sample is NaN or infinite, and the shot was not analysed."""
    NO_REFERENCE = 64
    """The reference channel shows no pulse, so there is no delay."""
    BAD_REFERENCE = 128
    """The reference pulse has a flag of its own."""
    DISTORTED = 256
    """The pulse's width or tail is unlike the calibration's, as when two overlap."""
    OVERLOADED = 512
    """The receiver was beyond its linear range, and the walk calibration gave the delay."""


def flag_names(flags: int) -> tuple[str, ...]:
    """The names of the flags that are set, such as ("clipped", "gate_edge")."""
    return tuple(str(flag.name).lower() for flag in Flag if int(flags) & flag)


@dataclass(frozen=True, eq=False, kw_only=True)
class ShotResults:
    """One entry for each shot; every array has the shape (shots,).

    Attributes:
        detected: Whether ``statistic`` is above the threshold.
        statistic: The detection correlator's largest output in the gate.
        delay_s: When the pulse peaks, after the trigger, or after the reference pulse's peak if
            the shots have a reference channel. Positive is later; NaN with no detection.
        delay_stderr_s: Standard error of ``delay_s``, the reference's error included.
        level: Pulse energy relative to the calibration's; NaN with no detection.
        flags: Bits of `Flag`.
    """

    detected: Booleans
    statistic: Floats
    delay_s: Floats
    delay_stderr_s: Floats
    level: Floats
    flags: NDArray[np.uint16]

    def __len__(self) -> int:
        return len(self.detected)

    def __getitem__(self, rows: slice | Integers | Booleans) -> Self:
        """Select shots by a slice, indices or a mask."""
        return type(self)(**{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @classmethod
    def concatenate(cls, parts: Sequence[ShotResults]) -> ShotResults:
        """Join results in order."""
        if len(parts) == 1:
            return parts[0]
        if not parts:
            kinds = {"detected": np.bool_, "flags": np.uint16}
            empty: dict[str, Any] = {
                f.name: np.empty(0, kinds.get(f.name, np.float64)) for f in fields(ShotResults)
            }
            return ShotResults(**empty)
        kind = type(parts[0]) if len(set(map(type, parts))) == 1 else ShotResults
        return kind(
            **{f.name: np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(kind)}
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Returns(ShotResults):
    """The results of each shot's chosen return, and those of all its returns.

    The further arrays have the shape (shots, returns). They are in order of time, and NaN beyond
    a shot's last return.
    """

    delays_s: Floats
    delay_stderrs_s: Floats
    levels: Floats

    @property
    def counts(self) -> Integers:
        """How many returns each shot has."""
        return np.asarray(np.isfinite(self.levels).sum(axis=1))

    def nth(self, number: int) -> ShotResults:
        """Each shot's return of this number, from 0. The statistic and flags are the shot's."""
        return self._at(np.arange(len(self)), number)

    def rows(self) -> tuple[Integers, Integers, ShotResults]:
        """Each return's shot and number, and its results. A shot with none keeps one row."""
        numbers = np.arange(self.levels.shape[1])
        shot, number = np.nonzero(numbers < np.maximum(self.counts, 1)[:, None])
        return shot, number, self._at(shot, number)

    def _at(self, shot: Integers, number: Integers | int) -> ShotResults:
        return ShotResults(
            detected=np.isfinite(self.levels[shot, number]),
            statistic=self.statistic[shot],
            delay_s=self.delays_s[shot, number],
            delay_stderr_s=self.delay_stderrs_s[shot, number],
            level=self.levels[shot, number],
            flags=self.flags[shot],
        )
