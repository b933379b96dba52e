"""A train of pulses in one long trace, as a scope with no segmented memory saves it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apdbench.analysis._core.arrays import Floats, Integers
from apdbench.analysis._core.errors import Finding, InputError
from apdbench.analysis._core.settings import SPLIT
from apdbench.analysis._core.shots import BATCH_SAMPLES, Shots, ShotSource, batches, concatenate
from apdbench.analysis._core.units import format_quantity

Split = float | Literal["auto"]
# Fewer pulses show no period, and fewer samples no pulse on a baseline.
_FEWEST_PULSES, _FEWEST_POINTS = 4, 16
_MOST_SAMPLES = 1 << 24
# A shot begins this share of a period before its pulse, whose delay is at least minus this share.
_LEAD, _EARLIEST = 1 / 3, 1 / 8
# The period is the first lag at which the trace is this nearly as like itself as at any.
_ALIKE = 0.7
# A train's mean pulse stands this many standard errors high, for at most this share of a period,
# and three quarters of its periods hold at least this share of it.
_SIGMAS, _LONGEST_DUTY, _FAINTEST = 8.0, 0.3, 0.2
# A lone pulse and a stray one would lift the mean, so it must stand out without so many periods.
_STRAYS = 2


@dataclass(frozen=True)
class Train:
    """Shot k is triggered ``k * period_s`` after its trace. Its channels start then, plus these."""

    period_s: float
    starts_s: tuple[float, ...]
    warnings: tuple[Finding, ...] = ()

    def points(self, shots: Shots) -> int:
        return math.floor(self.period_s / shots.dt_s + 1e-6)

    def places(self, traces: Shots) -> tuple[Integers, Integers]:
        """The trace and the number k of each period that all channels hold whole."""
        first, stop = np.full(len(traces), -np.inf), np.full(len(traces), np.inf)
        for channel, start_s in zip(_channels(traces), self.starts_s, strict=False):
            spare = (channel.points if channel.lengths is None else channel.lengths) - self.points(
                channel
            )
            begin_s = _starts_s(channel, traces) - start_s
            first = np.maximum(first, np.ceil(begin_s / self.period_s))
            stop = np.minimum(stop, np.floor((begin_s + spare * channel.dt_s) / self.period_s) + 1)
        counts = np.nan_to_num(stop - first).clip(0).astype(np.int64)
        rows = np.repeat(np.arange(len(traces)), counts)
        return rows, first[rows].astype(np.int64) + np.arange(len(rows)) - (
            np.cumsum(counts) - counts
        )[rows]

    def cut(self, traces: Shots) -> Iterator[Shots]:
        rows, numbers = self.places(traces)
        size = max(BATCH_SAMPLES // self.points(traces), 1)
        for at in range(0, len(rows), size):
            row, after_s = rows[at : at + size], numbers[at : at + size] * self.period_s
            stamps_s = after_s + (0.0 if traces.timestamps_s is None else traces.timestamps_s[row])
            cut = []
            for channel, start_s in zip(_channels(traces), self.starts_s, strict=False):
                exact = (start_s + after_s - _starts_s(channel, traces)[row]) / channel.dt_s
                first = np.rint(exact).astype(np.int64)
                codes = sliding_window_view(channel.codes, self.points(channel), axis=1)[row, first]
                offsets_s = (first - exact) * channel.dt_s
                cut.append(
                    replace(
                        channel,
                        codes=codes,
                        t0_s=start_s,
                        start_offsets_s=offsets_s,
                        timestamps_s=stamps_s,
                        lengths=None,
                        reference=None,
                    )
                )
            yield replace(cut[0], reference=cut[1] if cut[1:] else None)


def find_train(traces: Shots, split: Split) -> Train:
    """From the first trace. A period that is given is used as it is."""
    given_s = None if split == "auto" else SPLIT.checked(split, "split")
    leading, warnings = _channels(traces)[-1], []
    measured_s = _period_s(leading)
    if (period_s := given_s or measured_s) is None:
        text = f"the first trace shows no train of {_FEWEST_PULSES} or more pulses: give the period"
        raise InputError(text, code="no-train", setting="split")
    span_s = traces.points * traces.dt_s
    if not _FEWEST_POINTS * max(traces.dt_s, leading.dt_s) <= period_s <= span_s / 2:
        raise InputError(
            f"a period of {format_quantity(period_s, 's')} does not fit twice into a trace of "
            f"{format_quantity(span_s, 's')}, or is under {_FEWEST_POINTS} samples: "
            "give it with its unit",
            code="out-of-range",
            setting="split",
        )
    if measured_s and abs(measured_s / period_s - 1) * span_s > traces.dt_s:
        text = (
            f"the pulses come every {format_quantity(measured_s, 's', 8)}, so with the given "
            "period their delay creeps: split with auto, unless the target moves"
        )
        warnings.append(Finding(text, "period-differs", "split", period_s=measured_s))
    # The signal's pulse is the first after its reference's, which is the first after the trigger.
    starts_s, earliest_s = list[float](), -_EARLIEST * period_s
    for channel in _channels(traces)[::-1]:
        mean = _periods(_first_trace(channel), period_s / channel.dt_s).mean(axis=0)
        peak_s = _starts_s(channel, traces)[0] + int(mean.argmax()) * channel.dt_s
        peak_s = earliest_s + (peak_s - earliest_s) % period_s
        starts_s.insert(0, float(peak_s - _LEAD * period_s))
        earliest_s += peak_s
    return Train(period_s, tuple(starts_s), tuple(warnings))


def split_shots(traces: ShotSource, period_s: Split = "auto") -> Shots:
    """Cut long traces of a pulse train into one shot for each period.

    Delays then count from the trace's trigger plus a whole number of periods.
    """
    parts, train = list[Shots](), None
    for batch in batches(traces):
        train = train or find_train(batch, period_s)
        parts += train.cut(batch)
    return concatenate(parts)


def train_hint(shots: ShotSource) -> Finding | None:
    """Advice to split, if the first shot holds a train."""
    first = next(batches(shots), None)
    if first is None or (period_s := _period_s(first)) is None:
        return None
    text = f"the trace holds a pulse every {format_quantity(period_s, 's')}: split it into shots"
    return Finding(text, "pulse-train", "split", period_s=period_s)


def _channels(traces: Shots) -> list[Shots]:
    return [traces] if traces.reference is None else [traces, traces.reference]


def _starts_s(channel: Shots, traces: Shots) -> Floats:
    offsets_s = (
        traces.start_offsets_s if channel.start_offsets_s is None else channel.start_offsets_s
    )
    return channel.t0_s + (np.zeros(len(traces)) if offsets_s is None else offsets_s)


def _first_trace(traces: Shots) -> Floats:
    """Positive-going, about its baseline."""
    length = traces.points if traces.lengths is None else int(traces.lengths[0])
    values = np.nan_to_num(
        traces.codes[0, : min(length, _MOST_SAMPLES)].astype(float), posinf=0, neginf=0
    )
    values -= np.median(values) if length else 0.0
    return np.asarray(values if np.sum(values**3) >= 0 else -values)


def _periods(values: Floats, period: float) -> Floats:
    points = min(math.floor(period), len(values))
    starts = np.rint(np.arange(0, len(values) - points + 0.5, period)).astype(np.int64)
    return np.asarray(sliding_window_view(values, points)[starts.clip(max=len(values) - points)])


def _period_s(traces: Shots) -> float | None:
    from scipy import fft, interpolate  # Slow to import, and seldom needed.

    values = _first_trace(traces)
    if (longest := len(values) // _FEWEST_PULSES) <= _FEWEST_POINTS or not values.any():
        return None
    size = fft.next_fast_len(2 * len(values), real=True)
    spectrum = fft.rfft(((values - values.mean()) / np.abs(values).max()).astype(np.float32), size)
    alike = fft.irfft(np.abs(spectrum) ** 2, size)[: len(values)]
    shortest = max(int(np.argmax(alike <= 0)), _FEWEST_POINTS)
    if shortest >= longest or (best := alike[shortest:longest].max()) <= 0:
        return None
    period, multiple = float(shortest + np.argmax(alike[shortest:longest] > _ALIKE * best)), 1
    reach = max(min(shortest, int(period) // 3), 2)
    # Each doubling of the lag halves the error, and keeps the next peak within reach.
    while (middle := round(multiple * period)) + 2 * reach < 2 * len(values) // 3:
        peak = middle - reach + int(alike[middle - reach : middle + reach + 1].argmax())
        near = interpolate.CubicSpline(np.arange(-4, 5), alike[peak - 4 : peak + 5])
        shifts = np.linspace(-1, 1, 2001)
        period, multiple = (peak + shifts[near(shifts).argmax()]) / multiple, 2 * multiple
    periods = _periods(values, period)
    mean = periods.mean(axis=0) - np.median(periods.mean(axis=0))
    high = mean > mean.max() / 2
    if len(periods) < _FEWEST_PULSES or not 0 < high.mean() <= _LONGEST_DUTY:
        return None
    sizes = periods[:, high].mean(axis=1)
    others = periods[np.argsort(sizes)[:-_STRAYS]]
    stderr = np.median(periods.std(axis=0, ddof=1)) / math.sqrt(len(others))
    stands_out = others[:, mean.argmax()].mean() - np.median(others) > _SIGMAS * stderr
    regular = np.quantile(sizes, 0.25) > _FAINTEST * sizes.mean()
    return float(period * traces.dt_s) if stands_out and regular else None
