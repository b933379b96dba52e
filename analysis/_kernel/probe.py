"""Each shot's noise away from its pulse.

The shot before is subtracted first. That cancels whatever stands still, such as pickup and
further echoes, also those too weak to detect. The samples' own variance is cheap, and quick to
show a change. That of the detection correlator's output is what the threshold rests on.
"""

import math
from typing import NamedTuple

import numpy as np

from apdbench.analysis._core import Floats, Integers
from apdbench.analysis._correlators import Detector
from apdbench.analysis._kernel import numpy_form
from apdbench.analysis._kernel.compile import compiled, inlined, uncompiled_as
from apdbench.analysis._kernel.lanes import LANES, Codes, code_at, greater, lesser, simd
from apdbench.analysis._kernel.tables import Singles, padded

#: The two variances: of the correlator's outputs, and of the samples.
OUTPUT, SAMPLES = range(2)
#: The most outputs and samples that are taken from a stretch, and the fewest outputs.
MOST_OUTPUTS, MOST_SAMPLES, _FEWEST_OUTPUTS = 24, 256, 3
#: An output is an echo if it stands this far out of the calibration's noise, and out of that of
#: a quarter of so many of the latest shots. A rise of all the noise soon passes for none.
_ECHO, LATEST = 4.7, 16
# Nor is it one if its square is under this many times the variance around it, as in a wave.
_EVEN = 4.0
# A weak echo shows in few shots but adds shot noise to all, so this many are avoided for so many
# shots. One is weak if the latest variances are under this; else all the noise may have risen.
ECHOES, _REMEMBERED, _SLIGHT = 4, 1024, 1.8
# The outputs' distance, in correlation lengths. Closer ones would tell little more.
_SPACING = 0.6
# The weights' skirts, with this share of their energy, would only keep the probe from the pulse.
_SKIRTS = 0.01
# A pulse ends where it adds less than this share to the variance. It is taken to add at least so
# much for each deviation of its height.
_PULSE_LEFT, _LEAST_SHOT_NOISE = 0.1, 0.5
# Of the statistic. A missed pulse counts as one of 8 deviations.
_FAINTEST_OCTAVE, _OCTAVES = 3, 32


class ProbeTable(NamedTuple):
    """The weights, and the calibration's noise under them.

    Attributes:
        expected, freedom: By variance and number of values: the sum of their squares about their
            mean, and as how many independent ones they count.
        extents: By the statistic's octave: the samples before and after a pulse that it covers.
        per_rate: What a photoelectron a second adds to each variance, as a share of it.
    """

    weights: Singles
    taps: int
    origin: int
    stride: int
    echo: float
    expected: Floats
    freedom: Floats
    extents: Integers
    per_rate: Floats


def probe_table(detector: Detector) -> ProbeTable:
    model, energy = detector.record.model, np.cumsum(detector.weights**2)
    start, last = np.searchsorted(energy, energy[-1] * np.array([_SKIRTS, 1 - _SKIRTS]))
    weights, lags = detector.weights[start : last + 1], detector.record.autocovariance
    overlap = np.correlate(weights, weights, "full")
    covariance = np.convolve(np.concatenate([lags[:0:-1], lags]), overlap)
    stride = round(_SPACING * np.sum(np.square(covariance / covariance.max())))
    stride = min(max(stride, 1), len(weights))
    each = [_sums_of_squares(covariance[len(covariance) // 2 :: stride]), _sums_of_squares(lags)]
    expected, freedom = map(np.ascontiguousarray, np.swapaxes(each, 0, 1))

    spread = np.zeros((len(weights), model.oversampling))
    spread[:, 0] = weights
    one_electron = np.correlate(model.response, spread.ravel(), "full")
    powers = np.array([one_electron @ one_electron, model.response @ model.response])
    per_rate = model.excess_noise * model.fine_dt_s * powers / [covariance.max(), lags[0]]
    shot_noise = max(model.excess_noise * np.abs(one_electron).max(), _LEAST_SHOT_NOISE)
    added = shot_noise * np.abs(model.pulse) / model.pulse.max()
    seen = [
        np.flatnonzero(2.0**octave * added >= _PULSE_LEFT)[[0, -1]] for octave in range(_OCTAVES)
    ]
    extents = (np.array(seen) - model.peak_index) // model.oversampling + [-1, 2]
    # A bright pulse's tail goes on beyond the calibration's, as fast as it fell.
    fading = (extents[_FAINTEST_OCTAVE + 2, 1] - extents[_FAINTEST_OCTAVE, 1]) / 2
    onwards = extents[_FAINTEST_OCTAVE, 1] + fading * (np.arange(_OCTAVES) - _FAINTEST_OCTAVE)
    extents[:, 1] = np.maximum(extents[:, 1], onwards)
    origin, echo = int(detector.origin - start), max(_ECHO, float(detector.threshold))
    return ProbeTable(
        padded(weights, LANES),
        len(weights),
        origin,
        stride,
        echo,
        expected,
        freedom,
        extents.astype(np.int64),
        per_rate,
    )


def _sums_of_squares(lags: Floats) -> tuple[Floats, Floats]:
    lags = np.pad(lags, (0, MOST_SAMPLES))[: MOST_SAMPLES + 1]
    counts = np.maximum(np.arange(len(lags)), 1)

    def over_pairs(terms: Floats) -> Floats:
        return np.asarray(2 * np.append(0, np.cumsum(np.cumsum(terms))[:-1]) - counts * terms[0])

    shared = over_pairs(lags) / counts
    total = np.maximum(counts * lags[0] - shared, 1e-9 * lags[0])
    freedom = np.clip(total**2 / np.maximum(over_pairs(lags**2) - shared**2, 1e-300), 0, counts - 1)
    # A difference has twice the variance, and shares a shot with the next difference.
    return 2 * total, freedom / 1.5


@inlined
def octave_of(statistic: float) -> int:
    octave = _FAINTEST_OCTAVE
    while octave < _OCTAVES - 1 and statistic > 1 << octave:
        octave += 1
    return octave


@uncompiled_as(numpy_form.samples_variance)
@inlined
def samples_variance(
    codes: Codes,
    shot: int,
    others: Codes,
    other: int,
    start: int,
    count: int,
    sign: float,
) -> float:
    """The sum of squares of one shot plus ``sign`` times another, over whole vectors of samples."""
    points = codes.points
    anchors = code_at(codes, shot * points + start), code_at(others, other * points + start)
    sums = squares = simd.splat(0.0)
    for at in range(start, start + count, LANES):
        mine = simd.load_less(codes, shot * points + at, anchors[0])
        theirs = simd.load_less(others, other * points + at, anchors[1])
        values = simd.multiply_add(simd.splat(sign), theirs, mine)
        sums, squares = simd.add(sums, values), simd.multiply_add(values, values, squares)
    return float(simd.total(squares) - np.float64(simd.total(sums)) ** 2 / count)


@uncompiled_as(numpy_form.probe_outputs)
@compiled
def _correlate(
    codes: Codes,
    shot: int,
    start: int,
    count: int,
    table: ProbeTable,
    row: Singles,
    to: Floats,
) -> None:
    points, size = codes.points, (count - 1) * table.stride + table.taps
    for done in range(0, size, LANES):
        # The last vector steps back so as not to read past the record.
        at = lesser(start + done, points - LANES)
        values = simd.load_less(codes, shot * points + at, code_at(codes, shot * points + start))
        simd.store(row, LANES + at - start, values)
    simd.store(row, LANES + size, simd.splat(0.0))
    for output in range(count):
        sums = simd.splat(0.0)
        for tap in range(0, table.taps, LANES):
            samples = simd.load(row, LANES + output * table.stride + tap)
            sums = simd.multiply_add(simd.load(table.weights, tap), samples, sums)
        to[output] = simd.total(sums)


@uncompiled_as(numpy_form.spread)
@inlined
def _spread(mine: Floats, other: Floats, begin: int, end: int) -> tuple[float, float, int]:
    """The difference's sum of squares, and the size and place of the largest output.

    That is either shot's, or their sum's, which shows a steady echo best."""
    means, squares, peak, place = (0.0, 0.0), 0.0, 0.0, begin
    for output in range(begin, end):
        means = means[0] + mine[output], means[1] + other[output]
    means = means[0] / (end - begin), means[1] / (end - begin)
    for output in range(begin, end):
        one, two = mine[output] - means[0], other[output] - means[1]
        squares += (one - two) ** 2
        size = greater(greater(abs(one), abs(two)), abs(one + two) * math.sqrt(0.5))
        peak, place = (size, output) if size > peak else (peak, place)
    return squares, peak, place


@compiled
def output_variance(
    codes: Codes,
    shot: int,
    others: Codes,
    other: int,
    stretch: tuple[int, int],
    scale: float,
    number: int,
    level: float,
    table: ProbeTable,
    scratch: tuple[Singles, Floats, Floats, Floats, Integers],
) -> tuple[float, int, int, int]:
    """In the ``stretch`` of samples, less any echo: the variance over the calibration's.

    ``number`` is the shot's, and ``level`` the variance that is believed.
    Also the number of outputs, which may be 0, and the samples [start, stop) that hold no echo.
    """
    (row, mine, theirs, latest, echoes), stride = scratch, table.stride
    start, stop = stretch
    begin, end = 0, lesser((stop - start - table.taps) // stride + 1, MOST_OUTPUTS)
    if end < _FEWEST_OUTPUTS:
        return 0.0, 0, start, stop
    _correlate(codes, shot, start, end, table, row, mine)
    _correlate(others, other, start, end, table, row, theirs)
    first, whole = start, True
    while end - begin >= _FEWEST_OUTPUTS:
        squares, peak, place = _spread(mine, theirs, begin, end)
        ratio = squares * scale**2 / table.expected[OUTPUT, end - begin]
        if not math.isfinite(ratio):
            break
        excess, quieter = (peak * scale / table.echo) ** 2, 0
        for each in range(LATEST):
            quieter += latest[each] < excess
        if whole:
            for each in range(LATEST - 1):
                latest[each] = latest[each + 1]
            latest[LATEST - 1], whole = ratio, False
        even = end - begin >= MOST_OUTPUTS // 2 and (peak * scale) ** 2 < _EVEN * ratio
        if excess < greater(level, 1.0) or even or 4 * quieter < LATEST:
            return ratio, end - begin, start, stop
        # Keep the longer side of the echo.
        octave, middle = octave_of(peak * abs(scale)), first + place * stride + table.origin
        low, high = middle + table.extents[octave, 0], middle + table.extents[octave, 1]
        lately = latest[LATEST - 1] + latest[LATEST - 2] + latest[LATEST - 3] + latest[LATEST - 4]
        if lately < 4 * _SLIGHT * level:
            oldest = 0
            for each in range(ECHOES):
                oldest = each if echoes[each, 2] < echoes[oldest, 2] else oldest
            echoes[oldest, 0], echoes[oldest, 1], echoes[oldest, 2] = (
                low,
                high,
                number + _REMEMBERED,
            )
        if low - start >= stop - high:
            stop, end = low, lesser((low - first - table.taps) // stride + 1, place)
        else:
            start, begin = high, greater((high - first - 1) // stride + 1, place + 1)
    return 0.0, 0, start, start
