"""Compiled generalised least squares for the returns in one stretch of whitened samples.

A set of returns is an array with a row of LEVEL, ARRIVAL, BLUR and TAIL for each, after a first
row that holds the baseline. Arrivals count from the stretch's start.
"""

import math
from typing import NamedTuple

import numpy as np

from apdbench.analysis._core import Floats
from apdbench.analysis._kernel import (
    LANES,
    Singles,
    compiled,
    greater,
    inlined,
    lesser,
    load,
    multiply,
    multiply_add,
    splat,
    spread,
    store,
    to_int,
)
from apdbench.analysis._scenes.returns.tables import BLURS, PHASES, ReturnTable

LEVEL, ARRIVAL, BLUR, TAIL = range(4)
#: Columns are the residual, the baseline, two for each return, and two for one return's shape.
COLUMNS, MOST_RETURNS = 2 * LANES, 12
# A single return may have this much more of its light in a slow tail.
_LONGEST_TAIL = 0.25
# The fit ends when a step promises less χ² than this.
_SETTLED, _MOST_STEPS = 0.1, 25
# The steps to come are taken to give at most this many times what the next one promises.
_HOPE = 3.0
# What float32 sums can be trusted to.
_LEAST_DAMPING = 1e-6
_UNKNOWN = 1e12


class Stretch(NamedTuple):
    """The samples that are fitted, and one thread's working memory.

    Attributes:
        samples: NaN where clipped.
        about: The variance without a pulse, and the baseline's mean and weight from elsewhere.
        root: The covariance's Cholesky factor: [i, lag] is the entry (i, i - lag), and the
            diagonal is inverted.
        solver: The same as factors on a value and on the whitened ones before it.
        columns: Whitened derivatives, shape (samples + 1, COLUMNS). The last row is the baseline's.
        normal, factor: Their products, and the Cholesky factor of those of the unknowns.
    """

    samples: Floats
    about: Floats
    root: Floats
    solver: Singles
    columns: Singles
    normal: Singles
    factor: Floats
    step: Floats
    trial: Floats


@inlined
def copy(source: Floats, to: Floats, count: int) -> None:
    for row in range(count + 1):
        for column in range(4):
            to[row, column] = source[row, column]


@inlined
def _reach(table: ReturnTable, arrival: float, size: int) -> tuple[int, int, int, float]:
    """The samples that a return covers, the table's row for sample 0, and the next row's share."""
    place = -(arrival + table.first) * PHASES
    row = math.floor(place)
    begin = greater(math.ceil(arrival) + table.first + 1, 0)
    return begin, lesser(math.floor(arrival) + table.last, size), row, place - row


@compiled
def set_noise(work: Stretch, table: ReturnTable, returns: Floats, count: int) -> None:
    """Factorise the covariance that these returns give."""
    root, size, band = work.root, len(work.samples), table.shot_noise.shape[1] - 1
    for i in range(size):
        root[i, 0] = _UNKNOWN if math.isnan(work.samples[i]) else work.about[0]
        for lag in range(1, band + 1):
            root[i, lag] = 0.0
    for each in range(1, count + 1):
        level = returns[each, LEVEL]
        begin, end, row, _ = _reach(table, returns[each, ARRIVAL], size)
        for i in range(begin, end):
            root[i, 0] += level * level * table.doubt[row + i * PHASES]
            for lag in range(lesser(band + 1, end - i)):
                root[i + lag, lag] += level * table.shot_noise[row + i * PHASES, lag]
    for i in range(size):
        reach, left = lesser(band, i), root[i, 0]
        for lag in range(reach, 0, -1):
            value = root[i, lag]
            for further in range(lag + 1, reach + 1):
                value -= root[i, further] * root[i - lag, further - lag]
            root[i, lag] = value * root[i - lag, 0]
            left -= root[i, lag] ** 2
        root[i, 0] = work.solver[i, 0] = 1 / math.sqrt(greater(left, work.about[0]))
        for lag in range(1, reach + 1):
            work.solver[i, lag] = -root[i, lag] * root[i, 0]


@compiled
def whiten(
    solver: Singles, band: int, values: Singles, stride: int, at: int, begin: int, end: int
) -> None:
    """Solve for the lanes from ``at`` on, in rows [begin, end) that lie ``stride`` apart."""
    for i in range(begin, end):
        total = multiply(load(values, i * stride + at), spread(solver, i * (band + 1)))
        for lag in range(lesser(band, i - begin), 0, -1):
            earlier = load(values, (i - lag) * stride + at)
            total = multiply_add(spread(solver, i * (band + 1) + lag), earlier, total)
        store(values, i * stride + at, total)


@compiled
def evaluate(work: Stretch, table: ReturnTable, returns: Floats, count: int, shaped: int) -> float:
    """Fill ``columns`` and ``normal``, and give χ². Return ``shaped``, unless 0, may widen."""
    columns, size, pulses = work.columns, len(work.samples), table.blurred
    used = 2 * count + (4 if shaped else 2)
    for i in range(size + 1):
        for at in range(0, used, LANES):
            store(columns, i * COLUMNS + at, splat(0.0))
        known = i < size and not math.isnan(work.samples[i])
        columns[i, 0], columns[i, 1] = work.samples[i] - returns[0, 0] if known else 0.0, 1.0
    columns[size, 0], columns[size, 1] = (
        work.about[2] * (work.about[1] - returns[0, 0]),
        work.about[2],
    )
    for each in range(1, count + 1):
        level, tail = returns[each, LEVEL], returns[each, TAIL]
        blur = to_int(lesser(greater(returns[each, BLUR], 0.0), BLURS - 2.0))
        wider = returns[each, BLUR] - blur
        begin, end, start, share = _reach(table, returns[each, ARRIVAL], size)
        for i in range(begin, end):
            row, after = np.uintp(start + i * PHASES), np.uintp(start + i * PHASES + 1)
            here, there = pulses[blur, row], pulses[blur, after]
            if each == shaped or returns[each, BLUR] != 0 or tail != 0:
                blurring = pulses[blur + 1, row] - here
                here += wider * blurring + tail * table.tail[row]
                there += wider * (pulses[blur + 1, after] - there) + tail * table.tail[after]
                if each == shaped:
                    columns[i, used - 2] = level * blurring
                    columns[i, used - 1] = level * table.tail[row]
            height = here + share * (there - here)
            columns[i, 0] -= level * height
            columns[i, 2 * each], columns[i, 2 * each + 1] = height, level * PHASES * (here - there)
    for at in range(0, used, LANES):
        whiten(work.solver, table.shot_noise.shape[1] - 1, columns, COLUMNS, at, 0, size)
    for at in range(0, used, LANES):
        # Four sums at once, as each must wait for its last term.
        for column in range(at, used, 4):
            one = two = three = four = splat(0.0)
            for i in range(size + 1):
                values, first = load(columns, i * COLUMNS + at), i * COLUMNS + column
                one = multiply_add(spread(columns, first), values, one)
                two = multiply_add(spread(columns, first + 1), values, two)
                three = multiply_add(spread(columns, first + 2), values, three)
                four = multiply_add(spread(columns, first + 3), values, four)
            store(work.normal, column * COLUMNS + at, one)
            store(work.normal, (column + 1) * COLUMNS + at, two)
            store(work.normal, (column + 2) * COLUMNS + at, three)
            store(work.normal, (column + 3) * COLUMNS + at, four)
    return float(work.normal[0, 0])


@compiled
def factorise(work: Stretch, used: int, damping: float) -> None:
    factor = work.factor
    for row in range(1, used):
        for column in range(1, row + 1):
            value = np.float64(work.normal[row, column])
            least = value * (damping + _LEAST_DAMPING) + 1e-30
            for inner in range(1, column):
                value -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = value * factor[column, column]
            else:
                factor[row, row] = 1 / math.sqrt(greater(value, 0.0) + least)


@compiled
def forward(factor: Floats, step: Floats, used: int) -> float:
    """Half of solving the normal equations for ``step``. Returns the square of the result."""
    square = 0.0
    for row in range(1, used):
        for column in range(1, row):
            step[row] -= factor[row, column] * step[column]
        step[row] *= factor[row, row]
        square += step[row] ** 2
    return square


@compiled
def backward(factor: Floats, step: Floats, used: int) -> None:
    for row in range(used - 1, 0, -1):
        for column in range(row + 1, used):
            step[row] -= factor[column, row] * step[column]
        step[row] *= factor[row, row]


@compiled
def refine(
    work: Stretch, table: ReturnTable, returns: Floats, count: int, shaped: int, goal: float
) -> float:
    """Levenberg-Marquardt at a fixed covariance. Leaves ``work`` at the best, and returns its χ².

    Unless ``goal`` is NaN, it ends once it is clear on which side of it χ² will lie.
    """
    used, step, trial = 2 * count + (4 if shaped else 2), work.step, work.trial
    best, damping = evaluate(work, table, returns, count, shaped), 0.0
    for _ in range(_MOST_STEPS):
        if shaped:  # A shape that presses against a limit stays there.
            for column, low, high in (
                (BLUR, 0.0, BLURS - 1.0),
                (TAIL, 0.0, _LONGEST_TAIL),
            ):
                at, value = used - 4 + column, returns[shaped, column]
                if value <= low if work.normal[at, 0] < 0 else value >= high:
                    work.normal[at, at] *= _UNKNOWN
        factorise(work, used, damping)
        for row in range(1, used):
            step[row] = work.normal[row, 0]
        promise = forward(work.factor, step, used)
        if not promise > _SETTLED or best < goal or best - _HOPE * (promise + 1) > goal:
            break
        backward(work.factor, step, used)
        copy(returns, trial, count)
        trial[0, 0] += step[1]
        for each in range(1, count + 1):
            trial[each, LEVEL] = greater(
                trial[each, LEVEL] + step[2 * each], trial[each, LEVEL] / 4
            )
            move = lesser(greater(step[2 * each + 1], -table.width / 3), table.width / 3)
            trial[each, ARRIVAL] += move
        if shaped:
            trial[shaped, BLUR] = lesser(
                greater(trial[shaped, BLUR] + step[used - 2], 0.0), BLURS - 1.0
            )
            trial[shaped, TAIL] = lesser(
                greater(trial[shaped, TAIL] + step[used - 1], 0.0), _LONGEST_TAIL
            )
        value = evaluate(work, table, trial, count, shaped)
        if value < best:
            copy(trial, returns, count)
            best, damping = value, damping / 10
        else:
            evaluate(work, table, returns, count, shaped)
            damping = greater(10 * damping, 0.01)
    return best
