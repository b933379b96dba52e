"""One channel of one batch: set the kernel up and run it on several threads."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from apdbench.analysis._core import Floats, Integers, ReceiverModel, ShotResults, Shots
from apdbench.analysis._correlators import ChannelCorrelators, DelayBank, Detector, centred_gate
from apdbench.analysis._kernel import loop, tables
from apdbench.analysis._kernel.baseline import CELLS
from apdbench.analysis._kernel.compile import expect_shots, runs_compiled
from apdbench.analysis._kernel.fourier import TRANSFORMS_AT_ONCE, FourierCorrelator
from apdbench.analysis._kernel.lanes import LANES, Codes
from apdbench.analysis._kernel.screen import screen_table
from apdbench.analysis._kernel.tables import (
    BLOCK,
    Gates,
    RecordTable,
    Scratch,
    Search,
    Singles,
    TimingTable,
    no_extremes,
    round_up,
)

SHORTEST_SHOT = 2
# These set only the speed. Longer weights go by FFT; a chunk of samples stays in the cache.
_LONGEST_SLIDING = 256
_SAMPLES_PER_THREAD = 200_000
_SLIDING_CHUNK, _FOURIER_CHUNK = 1 << 21, 1 << 17
_MOST_THREADS = 8
_BY_BLOCK = ("heights", "near", "peaks", "exact")
# Uncompiled, this many samples take as long as what a shot of any length needs.
_SAMPLES_LIKE_A_SHOT = 8000


class Processed(NamedTuple):
    """A batch's results, with what the kernel knew of each shot.

    Attributes:
        arrivals, gate: The pulse's, and the gate's [first, stop), in samples.
        baselines: In the samples' unit, positive-going.
        origin_stderr_s: The reference pulse's share of the delay's error.
    """

    results: ShotResults
    arrivals: Floats
    gate: tuple[Integers, Integers]
    baselines: Floats
    origin_stderr_s: Floats

    def of(self, rows: slice) -> "Processed":
        first, stop = self.gate
        gate = first[rows], stop[rows]
        return Processed(
            self.results[rows],
            self.arrivals[rows],
            gate,
            self.baselines[rows],
            self.origin_stderr_s[rows],
        )

    def update(self, rows: Integers, others: "Processed") -> None:
        for name, column in vars(self.results).items():
            column[rows] = getattr(others.results, name)
        self.arrivals[rows] = others.arrivals


def measure_channel(
    shots: Shots,
    receiver: ChannelCorrelators,
    gate: tuple[Integers, Integers] | None,
    threads: int | None,
    thresholds: Floats | None = None,
) -> Processed:
    """Detect and time each shot after its trigger. ``gate`` is each shot's [first, stop)."""
    search, timing = _laid_out(receiver.detector, bank := receiver.bank_for(shots))
    search = _within_record(search, shots.points)
    width = round_up(shots.points, BLOCK)
    span = timing.reach + timing.shapes.shape[1] + 1
    low, high = shots.clip_codes or (-math.inf, math.inf)
    if shots.codes.dtype == np.float32:
        low, high = float(np.float32(low)), float(np.float32(high))
    lead = round_up(max(search.origin, span), BLOCK)
    row_size = lead + width + max(len(search.weights) + BLOCK, span + LANES) + LANES
    cancelling, pickup_peak = _padded_pickup(
        receiver.model, shots.t0_s, shots.points, lead, row_size
    )
    gain = float(receiver.model.polarity * shots.scale / bank.window.peak)
    noise = math.sqrt(receiver.detector.record.autocovariance[0]) / bank.window.peak
    grid = abs(gain) if shots.codes.dtype.kind in "iu" and not pickup_peak else 0.0
    record = RecordTable(
        gain=gain,
        clip_low=float(low),
        clip_high=float(high),
        pickup=cancelling,
        pickup_peak=pickup_peak,
        lead=lead,
        density=receiver.detector.record.density / bank.window.peak**2,
        screen=screen_table(search.weights[: search.taps].tobytes(), noise, grid),
    )
    thresholds = np.full(len(shots), search.threshold) if thresholds is None else thresholds
    gates = _gates(shots, receiver.detector, gate, thresholds)
    numbers, flags = np.empty((5, len(shots))), np.empty(len(shots), np.uint16)

    most = min(thread_count(threads), len(shots), shots.codes.size // _SAMPLES_PER_THREAD)
    expect_shots(len(shots) + shots.codes.size / _SAMPLES_LIKE_A_SHOT)
    workers = max(most, 1) if runs_compiled() else 1
    by_fft = search.taps > _LONGEST_SLIDING
    chunk = max(1, (_FOURIER_CHUNK if by_fft else _SLIDING_CHUNK) // shots.points)
    chunk = math.ceil(len(shots) / round_up(math.ceil(len(shots) / chunk), workers))
    if by_fft and chunk > 2:
        chunk = round_up(chunk, TRANSFORMS_AT_ONCE)

    def work(begins: Iterator[int]) -> None:
        fourier = FourierCorrelator(search, record, chunk, width) if by_fft else None
        scratch = Scratch(
            row=_aligned_zeros(row_size),
            usable=_aligned_zeros(row_size),
            rounded=np.zeros(row_size, np.uint8),
            sums=_aligned_zeros(LANES * LANES),
            extremes=no_extremes(width),
            cells=np.zeros((2, CELLS + 1), np.float32),
            **{name: _aligned_zeros(row_size // BLOCK + 2 * LANES) for name in _BY_BLOCK},
            outputs=fourier.outputs if fourier else _aligned_zeros(width)[None],
        )
        for begin in begins:
            codes = Codes.of(shots.codes[begin : begin + chunk])
            if fourier:
                fourier.correlate(codes, begin, gates)
            loop.measure(
                codes, begin, record, gates, search, timing, by_fft, scratch, numbers, flags
            )

    # Threads take chunks from one iterator, so a busy core does not hold the others up.
    begins = iter(range(0, len(shots), chunk))
    with ThreadPoolExecutor(workers, "apdbench-kernel") as pool:
        others = [pool.submit(work, begins) for _ in range(workers - 1)]
        work(begins)
        for other in others:
            other.result()

    statistic, arrivals, stderr, level, baselines = numbers
    results = ShotResults(
        detected=statistic > thresholds,
        statistic=statistic,
        delay_s=arrivals * shots.dt_s + record_start_s(shots),
        delay_stderr_s=stderr * shots.dt_s,
        level=level,
        flags=flags,
    )
    with np.errstate(invalid="ignore", over="ignore"):
        anchors = shots.codes[:, 0].astype(np.float64) * shots.scale + shots.offset
        baselines = baselines * bank.window.peak + receiver.model.polarity * anchors
    return Processed(results, arrivals, (gates.first, gates.stop), baselines, np.zeros(len(shots)))


def thread_count(threads: int | None) -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return threads or min(len(allowed(0)) if allowed else os.cpu_count() or 1, _MOST_THREADS)


def record_start_s(shots: Shots) -> Floats | float:
    """The time of each shot's first sample after its trigger."""
    return shots.t0_s if shots.start_offsets_s is None else shots.t0_s + shots.start_offsets_s


@lru_cache(maxsize=8)
def _padded_pickup(
    model: ReceiverModel, t0_s: float, points: int, lead: int, size: int
) -> tuple[Singles, float]:
    row = _aligned_zeros(size)
    row[lead : lead + points] = -model.pickup_on(t0_s, points) / model.pulse[model.peak_index]
    return row, float(np.abs(row).max())


@lru_cache(maxsize=16)
def _laid_out(detector: Detector, bank: DelayBank) -> tuple[Search, TimingTable]:
    return tables.search_table(detector, bank), tables.timing_table(detector, bank)


def _within_record(search: Search, points: int) -> Search:
    """Drop the taps that no position brings onto a sample."""
    start, stop = max(0, search.origin - points + 1), min(search.taps, search.origin + points)
    if (start, stop) == (0, search.taps):
        return search
    weights = tables.padded(search.weights[start:stop].astype(np.float64), tables.TAP_GROUP)
    return search._replace(
        weights=weights,
        weight_sum=float(weights.sum(dtype=np.float64)),
        taps=stop - start,
        origin=search.origin - start,
    )


def _gates(
    shots: Shots, detector: Detector, gate: tuple[Integers, Integers] | None, thresholds: Floats
) -> Gates:
    """Each shot's gate cut to its samples, and one row of scales for each kind of gate."""
    count, points = len(shots), shots.points
    lengths = np.full(count, points) if shots.lengths is None else shots.lengths.clip(0, points)
    if shots.lengths is not None:
        lengths[lengths < SHORTEST_SHOT] = 0
    if gate is None:
        first, stop = np.zeros(count, np.int64), lengths
    else:
        first, stop = (np.clip(end, 0, lengths) for end in gate)
    keys = lengths * (points + 1) + np.maximum(stop - first, 0)
    if (keys == keys[0]).all():
        only = _scales(detector, *divmod(int(keys[0]), points + 1), points)
        return Gates(lengths, first, stop, np.zeros(count, np.int64), *only, thresholds)
    kinds, rows = np.unique(keys, return_inverse=True)
    each = [_scales(detector, *divmod(int(key), points + 1), points) for key in kinds]
    scales, peaks, pairs = map(np.concatenate, zip(*each, strict=True))
    return Gates(lengths, first, stop, rows.astype(np.int64), scales, peaks, pairs, thresholds)


@lru_cache(maxsize=16)
def _scales(
    detector: Detector, length: int, positions: int, points: int
) -> tuple[Singles, Singles, Singles]:
    scales = _aligned_zeros(round_up(points, BLOCK))
    if positions:
        scales[:length] = detector.scales(length, centred_gate(length, positions))
    peaks, pairs = (scales.reshape(1, -1, size).max(axis=2) for size in (BLOCK, 2))
    return scales[None], np.pad(peaks, ((0, 0), (0, LANES))), pairs


def _aligned_zeros(size: int) -> Singles:
    spare = np.zeros(size + LANES, np.float32)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + size]
