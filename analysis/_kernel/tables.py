"""A design laid out for the compiled code: float32, padded to whole vectors.

Heights are in units of the calibration pulse's peak, and times in samples.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apdbench.analysis._core import Floats, Integers
from apdbench.analysis._correlators import DelayBank, Detector
from apdbench.analysis._kernel.lanes import LANES

Singles = NDArray[np.float32]

BLOCK = 4 * LANES
"""Positions correlated at a time."""
TAP_GROUP = 2 * LANES
RIVAL_HEIGHT = 0.5  # A lower second pulse could hardly have won by noise.
_SHORT_RECORD = 2  # In lengths of the pulse and the weights together.
# These may peak far from the arrival: on an avalanche in the tail, or anywhere on a flat output.
_BLUNT = ("single-sample", "optical-matched")
FIT, LEVEL, WIDTH, ECHO, METHOD, START = range(6)
STDERR, BIAS, WIDTH_LIMIT, ECHO_LIMIT = range(4)


class RecordTable(NamedTuple):
    """How codes become heights. Sample i is at ``lead + i`` in a row.

    Attributes:
        pickup: What to add to a row to cancel the pickup.
        pickup_peak: Its greatest size.
        density: The variance of the sum of many heights of noise, over their number.
    """

    gain: float
    clip_low: float
    clip_high: float
    pickup: Singles
    pickup_peak: float
    lead: int
    density: float
    screen: "Screen"


class Gates(NamedTuple):
    """Each shot's valid samples, gate [first, stop), row of the scales, and threshold.

    ``scale_peaks`` holds the largest of each block of ``scales``, and ``pair_scales`` of each pair.
    """

    lengths: Integers
    first: Integers
    stop: Integers
    scale_rows: Integers
    scales: Singles
    scale_peaks: Singles
    pair_scales: Singles
    thresholds: Floats


class Screen(NamedTuple):
    """The detection correlator in integers.

    Attributes:
        pairs: Two signed bytes of weights, twice over, for even and for odd positions.
        step, unit: The least height that 1 in a byte stands for, and the weight that 1 does.
        total, size: The sum of the integer weights, and of their absolute values.
        exact: Whether the heights are whole steps.
        weight_error: The sum of what the weights are off by.
        reach: No sum overflows within this many steps of the mean. 0 if the screen is of no use.
    """

    pairs: NDArray[np.int32]
    step: float
    unit: float
    total: int
    size: float
    exact: bool
    weight_error: float
    reach: float


class Search(NamedTuple):
    """The detection correlator.

    Attributes:
        early_size, late_size: The sum of the weights' sizes before ``origin``, and from it on.
        own_output: What a pulse gives around its peak, as a share of it, between blocks of zeros.
        own_peak: The peak's index in ``own_output``.
    """

    weights: Singles
    taps: int
    origin: int
    weight_sum: float
    early_size: float
    late_size: float
    threshold: float
    own_output: Singles
    own_peak: int


class TimingTable(NamedTuple):
    """The delay bank.

    Attributes:
        weights: Shape (octaves · kinds, phases, padded taps), with the kinds FIT, LEVEL, WIDTH,
            ECHO and, if they are searched, METHOD and START.
        searches: The kinds whose roots are sought in turn. The others begin at the first one's.
        shapes: The mean pulse at each phase, then a row of ones, shape (phases + 1, padded taps).
        curves: STDERR, BIAS, WIDTH_LIMIT and ECHO_LIMIT, shape (steps, phases, 4).
        needed_from, needed_to: The taps without which a pulse counts as truncated.
        reach: How far from the detection peak the arrival may be.
        stride: The longest step of the search, in phases.
        looks: How many strides to each side of the detection peak to look for a better start.
    """

    weights: Singles
    offsets: Floats
    shapes: Singles
    curves: Floats
    kinds: int
    searches: Integers
    phase_bits: int
    level: float
    before: int
    taps: int
    needed_from: int
    needed_to: int
    reach: int
    stride: int
    looks: int


class Scratch(NamedTuple):
    """One thread's working memory. ``outputs`` has one row, or one for each shot of an FFT.

    Attributes:
        heights, near: How far each block's samples go from the mean, and all that it reads.
        peaks, exact: An upper limit to each block's outputs; and once it is done, their largest.
    """

    row: Singles
    usable: Singles
    rounded: NDArray[np.uint8]
    sums: Singles
    extremes: Singles
    cells: Singles
    heights: Singles
    near: Singles
    peaks: Singles
    exact: Singles
    outputs: Singles


def round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def no_extremes(points: int) -> Singles:
    """Each block's lowest and highest code, padded with blocks that hold no sample."""
    size = round_up(points, BLOCK * LANES) // BLOCK
    return np.repeat(np.array([[np.inf], [-np.inf]], np.float32), size, axis=1)


def padded(values: Floats, unit: int) -> Singles:
    """As float32, with zeros up to a multiple of ``unit`` along the last axis."""
    result = np.zeros((*values.shape[:-1], round_up(values.shape[-1], unit)), np.float32)
    result[..., : values.shape[-1]] = values
    return result


def search_table(detector: Detector, bank: DelayBank) -> Search:
    window = bank.window
    weights = detector.weights * window.peak
    output = np.correlate(window.height(window.times[0]), weights, "full")
    top, model = int(output.argmax()), window.model
    if model.points < _SHORT_RECORD * len(output):
        # Here the baseline and the record's ends give the pulse other side lobes.
        arrival = (model.arrival_s - model.t0_s) / model.dt_s
        cut = detector.correlate(
            window.height(np.arange(model.points, dtype=np.float64) - arrival)
        )[0]
        output = np.pad(output / output[top], model.points)
        top += model.points
        near = output[top - int(cut.argmax()) :][: model.points]
        near[:] = np.maximum(near, cut / max(cut.max(), 1e-30))
    # Widened, because the peak is known only to a sample and to the noise.
    doubt = math.ceil(window.width if detector.method in _BLUNT else window.rise / 2)
    shares = np.pad(np.maximum(output / output[top], 0), 2 * doubt + BLOCK)
    return Search(
        weights=padded(weights, TAP_GROUP),
        taps=len(weights),
        origin=int(detector.origin),
        weight_sum=float(weights.astype(np.float32).sum(dtype=np.float64)),
        early_size=float(np.abs(weights[: detector.origin]).sum()),
        late_size=float(np.abs(weights[detector.origin :]).sum()),
        threshold=float(detector.threshold),
        own_output=sliding_window_view(shares, 1 + 2 * doubt).max(axis=1).astype(np.float32),
        own_peak=top + doubt + BLOCK,
    )


def timing_table(detector: Detector, bank: DelayBank) -> TimingTable:
    window = bank.window
    kinds = [bank.fit_weights, bank.level_weights, *bank.distortion_weights]
    searches = [FIT] if bank.is_best_fit else [FIT, METHOD]
    if bank.lesson.start is not None:
        kinds += [bank.delay_weights, np.broadcast_to(bank.lesson.start, bank.fit_weights.shape)]
        searches.insert(0, START)
    elif not bank.is_best_fit:
        kinds.append(bank.delay_weights)
    reach = math.ceil(max(-window.foot, 2 * window.width)) + 2
    stride = math.ceil(window.rise * window.phases / 2)
    return TimingTable(
        weights=padded(np.stack(kinds, axis=1).reshape(-1, window.phases, window.taps), LANES),
        offsets=np.array(bank.offsets),
        shapes=padded(np.vstack([window.height(window.times), np.ones(window.taps)]), LANES),
        curves=np.stack([bank.stderr, bank.bias, *bank.distortion_limits], axis=-1),
        kinds=len(kinds),
        searches=np.array(searches, np.int64),
        phase_bits=window.phases.bit_length() - 1,
        level=float(bank.level),
        before=window.before,
        taps=window.taps,
        needed_from=max(0, window.before + math.floor(window.foot - window.rise)),
        needed_to=min(window.taps, window.before + math.ceil(window.width)),
        reach=reach,
        stride=stride,
        looks=reach * window.phases // stride if detector.method in _BLUNT else 0,
    )
