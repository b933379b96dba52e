"""Sums of shots. A sum is one shot of a receiver with that many times the light and the noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import (
    Finding,
    Flag,
    Floats,
    InputError,
    Integers,
    ShotResults,
    Shots,
    check_compatible,
)
from apdbench.analysis._correlators import Design, Record, design
from apdbench.analysis._kernel import delay_origin, record_start_s

# Summed records of noise check the threshold only if there are this many, and the pickup's error,
# which they lack, is no more than this share of the variance.
_FEWEST_RECORDS, _SLIGHT_DOUBT = 200, 0.05
# From this share of the calibration's shots, pickup at the limit of what it shows matters in a sum.
_UNSEEN_PICKUP = 0.1


def summed_design(single: Design, count: int) -> Design:
    """The same design for sums of ``count`` shots, whose level is that of one of them."""
    calibration, model = single.calibration, single.calibration.model
    # The pickup's own error is the same in every shot, so it grows faster than the noise.
    doubt = 0.0 if model.pickup is None else count / noise_shots(single)
    records = model.noise_records
    if records is not None and len(records) >= count * _FEWEST_RECORDS and doubt < _SLIGHT_DOUBT:
        records = records[: len(records) // count * count]
        records = records.reshape(-1, count, records.shape[1]).sum(axis=1)
    else:
        records = None
    summed = replace(
        model,
        baseline=count * model.baseline,
        pulse=count * model.pulse,
        counts=count * model.counts,
        dark_rate_hz=count * model.dark_rate_hz,
        noise_autocovariance=np.asarray(
            np.polynomial.polynomial.polyadd(
                count * model.noise_autocovariance,
                count * doubt * Record(model, model.points).autocovariance,
            ),
            dtype=np.float64,
        ),
        energy_jitter=model.energy_jitter / math.sqrt(count),
        pickup=None,
        noise_records=records,
    )
    # What was learnt from single shots does not hold for their sums.
    return design(
        replace(calibration, model=summed, shots=None, walk=None),
        pfa=single.pfa,
        gate_s=single.gate_s,
        level=single.level,
        method=single.method,
    )


def noise_shots(single: Design) -> int:
    """How many shots the calibration's mean dark trace rests on."""
    known = single.calibration.provenance
    return int(known.get("dark_shots") or known.get("lit_shots") or 1)


@dataclass(frozen=True, eq=False)
class Summed:
    """Sums whose times count from the zero of delay, their shots' flags and their zeros' errors."""

    shots: Shots
    flags: NDArray[np.uint16]
    origin_stderr_s: Floats

    def completed(self, results: ShotResults, rows: slice) -> ShotResults:
        stderr_s = np.hypot(results.delay_stderr_s, self.origin_stderr_s[rows])
        return replace(results, flags=results.flags | self.flags[rows], delay_stderr_s=stderr_s)


class ShotSums:
    """Adds successive shots, each less the pickup and moved by whole samples to a common zero."""

    def __init__(self, single: Design, count: int, threads: int | None) -> None:
        self._single, self._count, self._threads = single, count, threads
        self._waiting = self._flags = 0
        self._total = np.zeros(0)
        self._start_s = self._left_s = self._variance = 0.0

    def add(self, shots: Shots) -> Summed | None:
        """The sums that these shots complete."""
        check_compatible(self._single.calibration, shots)
        if self._waiting and shots.points != len(self._total):
            raise InputError(
                f"cannot sum shots of {len(self._total)} and {shots.points} points: use one set-up",
                setting="sum",
            )
        origin_s, reference = delay_origin(shots, self._single, self._threads)
        starts_s = record_start_s(shots) - origin_s
        flags = np.where(shots.clipped(), Flag.CLIPPED.value, 0)
        flags[~np.isfinite(starts_s)] |= Flag.NON_FINITE.value
        variances = np.zeros(len(shots))
        if reference is not None:
            flags[~reference.detected | (reference.flags != 0)] |= Flag.BAD_REFERENCE.value
            variances = np.nan_to_num(reference.delay_stderr_s) ** 2
        model, done, begin = self._single.calibration.model, [], 0
        locked = model.polarity * model.pickup_on(shots.t0_s, shots.points)
        while begin < len(shots):
            rows = slice(begin, min(begin + self._count - self._waiting, len(shots)))
            if not self._waiting:
                self._total, self._start_s = np.zeros(shots.points), float(starts_s[begin])
                self._flags, self._left_s, self._variance = 0, 0.0, 0.0
            late_s = np.nan_to_num(starts_s[rows] - self._start_s)
            shifts = np.rint(late_s / shots.dt_s).clip(-shots.points, shots.points).astype(np.intp)
            self._total += _aligned_sum(shots, rows, shifts, locked)
            self._left_s += float(
                (late_s - shifts * shots.dt_s).clip(-shots.dt_s, shots.dt_s).sum()
            )
            self._flags |= int(np.bitwise_or.reduce(flags[rows]))
            self._variance += float(variances[rows].sum())
            self._waiting, begin = (self._waiting + len(shifts)) % self._count, rows.stop
            if not self._waiting:
                start_s = self._start_s + self._left_s / self._count
                done.append((self._total, start_s, self._flags, self._variance))
        if not done:
            return None
        totals, starts_s, flags, variances = map(np.array, zip(*done, strict=True))
        known = self._single.calibration.reference_model
        t0_s = shots.t0_s - (known.arrival_s if known and reference is not None else 0.0)
        totals[flags & Flag.NON_FINITE.value != 0] = np.nan
        sums = Shots(
            totals,
            shots.dt_s,
            t0_s=t0_s,
            unit=shots.unit,
            start_offsets_s=np.nan_to_num(starts_s - t0_s),
            settings=shots.settings,
        )
        return Summed(sums, flags.astype(np.uint16), np.sqrt(variances) / self._count)

    def findings(self) -> Iterator[Finding]:
        if self._waiting:
            text = (
                f"the last sum has only {self._waiting} of its {self._count} shots, and is left out"
            )
            yield Finding(text, "incomplete-sum", "sum", left_out=self._waiting)
        known = noise_shots(self._single)
        if self._count > _UNSEEN_PICKUP * known and self._single.calibration.model.pickup is None:
            text = (
                f"pickup too small to show in the calibration's {known} shots could raise false "
                f"alarms in sums of {self._count}: sum some dark shots as a check"
            )
            yield Finding(text, "sum-unverified", "sum")


def _aligned_sum(shots: Shots, rows: slice, shifts: Integers, locked: Floats) -> Floats:
    """Where a shot has no samples, its median stands in."""
    codes, points = shots.codes[rows], shots.points
    lengths = np.full(len(codes), points) if shots.lengths is None else shots.lengths[rows]
    kinds = shifts * (points + 1) + lengths
    total = np.zeros(points)
    for kind in np.unique(kinds):
        alike, (shift, length) = codes[kinds == kind], divmod(int(kind), points + 1)
        if not length:
            continue
        with np.errstate(invalid="ignore"):
            part = alike[:, :length].sum(axis=0, dtype=np.float64) * shots.scale
            part += len(alike) * (shots.offset - locked[:length])
        first, stop = max(shift, 0), max(min(shift + length, points), shift, 0)
        total[first:stop] += part[first - shift : stop - shift]
        if stop - first < points:
            usual = np.median(alike[:, :length], axis=1).sum(dtype=np.float64) * shots.scale
            total[np.r_[:first, stop:points]] += usual + len(alike) * shots.offset
    return total
