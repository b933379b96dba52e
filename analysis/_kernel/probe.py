"""Each shot's noise, as the detection correlator sees it away from the pulse.

The shot before is subtracted first. That cancels whatever stands still, such as pickup and
further echoes, also those too weak to detect.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz

from apdbench.analysis._core import Floats, Integers, Shots
from apdbench.analysis._correlators import Detector, Filter, Record
from apdbench.analysis._kernel import lanes as simd
from apdbench.analysis._kernel.channel import compilable
from apdbench.analysis._kernel.compile import entry_point, inlined
from apdbench.analysis._kernel.lanes import LANES, greater, lesser, to_int
from apdbench.analysis._kernel.tables import Singles, padded

# Outputs a shot, which count as some 10 independent ones.
_OUTPUTS, _FEWEST_OUTPUTS = 24, 3
# Their distance, in correlation lengths. Closer ones would tell little more.
_SPACING = 0.6
# The weights' skirts, with this share of their energy, would only keep the probe from the pulse.
_SKIRTS = 0.01
# A pulse ends where its shot noise adds less than this share to the variance.
_PULSE_LEFT = 0.1
# Of the statistic. A missed pulse counts as one of 8 deviations.
_FAINTEST_OCTAVE, _OCTAVES = 3, 32
# An output is an echo if its square is this many times the variance of the calibration, and of a
# quarter of the latest shots: over 4 deviations. A rise of all the noise soon passes for none.
_ECHO, _LATEST = 22.0, 16
# Successive shots are probed at places as far apart as can be.
_GOLDEN = (math.sqrt(5) - 1) / 2
# What is remembered: the last pulse's place, the last shot's length, the number of shots, and the
# latest variances.
_PLACE, _LENGTH, _SHOTS, _VARIANCES = range(4)


class _Table(NamedTuple):
    """Positions are those of the first tap.

    Attributes:
        expected, freedom: By the number of outputs: the calibration's sum of their squares about
            their mean, and as how many independent ones they count.
        extents: By the statistic's octave: the positions before and after a pulse that see it.
    """

    weights: Singles
    taps: int
    origin: int
    stride: int
    expected: Floats
    freedom: Floats
    extents: Integers


class NoiseProbe:
    """Follows one run of shots.

    Attributes:
        doubt: The relative error of the calibration's variance; 0 if only its model gives that.
    """

    def __init__(self, detector: Detector) -> None:
        record, model = detector.record, detector.record.model
        self._table = _table(record, detector)
        self._setup: object = None
        self._memory = np.concatenate([[-math.inf, 0, 0], np.ones(_LATEST)])
        self.doubt = 0.0
        if (records := model.noise_records) is not None:
            nothing = np.full(len(records), np.nan)
            ratios, freedom = self.measure(Shots(records, 1.0), nothing, np.zeros(len(records)))
            if freedom.any():
                measured = np.average(ratios, weights=freedom)
                self.doubt = math.sqrt(2 / freedom.sum())
                # Real noise is never quite the model's.
                if measured > 0 and abs(measured - 1) > 3 * self.doubt:
                    self._table.expected[:] *= measured
        self._memory[:_VARIANCES] = (model.arrival_s - model.t0_s) / model.dt_s, 0, 0

    def measure(
        self,
        shots: Shots,
        arrivals: Floats,
        statistics: Floats,
        gate: tuple[Integers, Integers] | None = None,
    ) -> tuple[Floats, Floats]:
        """Each shot's variance over the calibration's, and its degrees of freedom, which may be 0.

        ``arrivals`` are in samples, and NaN where no pulse was found.
        """
        lengths = np.full(len(shots), shots.points) if shots.lengths is None else shots.lengths
        first, stop = gate or (lengths, lengths * 0)
        codes, found = compilable(shots.codes), np.zeros((2, len(shots)))
        setup = codes.dtype, shots.points, shots.scale
        if setup != self._setup:
            self._setup, self._earlier, self._memory[_LENGTH] = setup, codes[:1], 0
        table = self._table
        row = np.zeros(table.stride * _OUTPUTS + len(table.weights) + 2 * LANES, np.float32)
        columns = tuple(map(np.array, (lengths, first, stop, arrivals, statistics)))
        scratch = row, np.zeros(_OUTPUTS), np.zeros(_OUTPUTS)
        _probe(
            codes, self._earlier, columns, float(shots.scale), table, scratch, self._memory, found
        )
        self._earlier = compilable(codes[-1:].copy())
        return found[0], found[1]


def _table(record: Record, detector: Detector) -> _Table:
    model, energy = record.model, np.cumsum(detector.weights**2)
    start, last = np.searchsorted(energy, energy[-1] * np.array([_SKIRTS, 1 - _SKIRTS]))
    sliding = Filter(detector.weights[start : last + 1], int(detector.origin - start))
    taps, lags = len(sliding.weights), record.autocovariance
    overlap = np.correlate(sliding.weights, sliding.weights, "full")
    covariance = np.convolve(np.concatenate([lags[:0:-1], lags]), overlap)
    stride = max(round(_SPACING * np.sum(np.square(covariance / covariance.max()))), 1)
    stride = min(stride, taps)
    among = toeplitz(np.pad(covariance[len(covariance) // 2 :: stride], (0, _OUTPUTS))[:_OUTPUTS])
    expected, freedom = np.zeros((2, _OUTPUTS + 1))
    for count in range(_FEWEST_OUTPUTS, _OUTPUTS + 1):
        centred = among[:count, :count] - among[:count, :count].mean(axis=0)
        # A difference has twice the variance, and shares a shot with the next difference.
        expected[count] = 2 * np.trace(centred)
        freedom[count] = np.trace(centred) ** 2 / np.trace(centred @ centred) / 1.5
    pulse = model.pulse[model.peak_index % model.oversampling :: model.oversampling]
    own = np.abs(np.correlate(pulse, sliding.weights, "full"))
    one_electron = np.abs(
        np.correlate(model.response[:: model.oversampling], sliding.weights)
    ).max()
    shot_noise = max(model.excess_noise * one_electron, 1.0) * own / own.max()
    peak = model.peak_index // model.oversampling + taps - 1
    seen = [np.flatnonzero(2.0**n * shot_noise >= _PULSE_LEFT) for n in range(_OCTAVES)]
    extents = np.array([[each[0] - peak, each[-1] - peak] for each in seen])
    weights = padded(sliding.weights, LANES)
    return _Table(weights, taps, sliding.origin, stride, expected, freedom, extents)


@inlined
def _octave(statistic: float) -> int:
    octave = _FAINTEST_OCTAVE
    while octave < _OCTAVES - 1 and statistic > 1 << octave:
        octave += 1
    return octave


@inlined
def _clear_of(low: float, high: float, begin: int, end: int) -> tuple[int, int]:
    """The longer of the stretches of outputs [begin, end) before ``low`` and after ``high``."""
    before = to_int(greater(lesser(np.ceil(low), end), begin))
    after = to_int(lesser(greater(np.floor(high) + 1, begin), end))
    return (begin, before) if before - begin >= end - after else (after, end)


@inlined
def _correlate(
    codes: NDArray[Any], shot: int, start: int, count: int, table: _Table, row: Singles, to: Floats
) -> None:
    points, size = codes.shape[1], (count - 1) * table.stride + table.taps
    for done in range(0, size, LANES):
        # The last vector steps back so as not to read past the record.
        at = lesser(start + done, points - LANES)
        simd.store(
            row, LANES + at - start, simd.load_less(codes, shot * points + at, codes[shot, start])
        )
    simd.store(row, LANES + size, simd.splat(0.0))
    for output in range(count):
        sums = simd.splat(0.0)
        for tap in range(0, table.taps, LANES):
            samples = simd.load(row, LANES + output * table.stride + tap)
            sums = simd.multiply_add(simd.load(table.weights, tap), samples, sums)
        to[output] = simd.total(sums)


@inlined
def _spread(mine: Floats, other: Floats, begin: int, end: int) -> tuple[float, float, int]:
    """The difference's sum of squares, and the size and place of either shot's largest output."""
    means, squares, peak, place = (0.0, 0.0), 0.0, 0.0, begin
    for output in range(begin, end):
        means = means[0] + mine[output], means[1] + other[output]
    means = means[0] / (end - begin), means[1] / (end - begin)
    for output in range(begin, end):
        one, two = mine[output] - means[0], other[output] - means[1]
        squares += (one - two) ** 2
        size = greater(abs(one), abs(two))
        peak, place = (size, output) if size > peak else (peak, place)
    return squares, peak, place


@entry_point
def _probe(
    codes: NDArray[Any],
    earlier: NDArray[Any],
    columns: tuple[NDArray[Any], ...],
    scale: float,
    table: _Table,
    scratch: tuple[Singles, Floats, Floats],
    memory: Floats,
    found: Floats,
) -> None:
    (lengths, first, stop, arrivals, statistics), (row, mine, other) = columns, scratch
    stride, extents = table.stride, table.extents
    for shot in range(len(codes)):
        if math.isfinite(arrivals[shot]):
            memory[_PLACE] = arrivals[shot]
        number, room = to_int(memory[_SHOTS]), lesser(lengths[shot], to_int(memory[_LENGTH]))
        memory[_SHOTS], memory[_LENGTH], room = number + 1, lengths[shot], room - table.taps + 1
        count = lesser((room - 1) // stride + 1, _OUTPUTS)
        start = to_int(number * _GOLDEN % 1 * (room - (count - 1) * stride))
        # Pulses that were missed may be where the last one was, or anywhere in the gate.
        low = high = memory[_PLACE]
        if 0 < stop[shot] - first[shot] < room // 2:
            low, high = first[shot], stop[shot]
        octave = _octave(statistics[shot])
        low, high = low + extents[octave, 0] - start, high + extents[octave, 1] - start
        begin, end = _clear_of(low / stride, high / stride, 0, count)
        if end - begin < _FEWEST_OUTPUTS:
            continue
        start, begin, end = start + begin * stride, 0, end - begin
        _correlate(codes, shot, start, end, table, row, mine)
        _correlate(codes if shot else earlier, greater(shot - 1, 0), start, end, table, row, other)
        whole = True
        while end - begin >= _FEWEST_OUTPUTS:
            squares, peak, place = _spread(mine, other, begin, end)
            ratio, peak = squares * scale**2 / table.expected[end - begin], peak * abs(scale)
            if not math.isfinite(ratio):
                break
            quieter = 0
            for latest in range(_VARIANCES, _VARIANCES + _LATEST):
                quieter += _ECHO * memory[latest] < peak**2
            if whole:
                memory[_VARIANCES + number % _LATEST], whole = ratio, False
            if peak**2 < _ECHO or 4 * quieter < _LATEST:
                found[0, shot], found[1, shot] = ratio, table.freedom[end - begin]
                break
            octave = _octave(peak)
            low, high = extents[octave, 0] + table.origin, extents[octave, 1] + table.origin
            begin, end = _clear_of(
                place + lesser(low, 0) / stride, place + greater(high, 0) / stride, begin, end
            )
