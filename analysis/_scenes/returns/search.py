"""The compiled search: where a shot has light, and how many returns that is."""

import math
from typing import NamedTuple

import numpy as np

from apdbench.analysis._core import Floats, Integers
from apdbench.analysis._kernel import (
    LANES,
    Singles,
    compiled,
    entry_point,
    greater,
    inlined,
    lesser,
    load,
    multiply_add,
    splat,
    spread,
    store,
    to_int,
)
from apdbench.analysis._scenes.returns.fit import (
    ARRIVAL,
    BLUR,
    COLUMNS,
    LEVEL,
    MOST_RETURNS,
    TAIL,
    Stretch,
    backward,
    copy,
    evaluate,
    factorise,
    forward,
    refine,
    set_noise,
    whiten,
)
from apdbench.analysis._scenes.returns.tables import ReturnTable

#: What is found of each return: these, after LEVEL and ARRIVAL.
STDERR, COMPANY, MISFIT = 2, 3, 4
# A further return must lower χ² by this much, which a single pulse's noise does once in 200 shots.
_GAIN = 10.0
# It must also beat one wider return by the first of these. From a plausible share of the usual
# widening on, that is less likely than a pair, and the margin falls steadily to the second. These
# balance missed pairs against split single pulses on the simulated silicon bench.
_OVER_WIDER, _OVER_WIDEST, _PLAUSIBLE, _PER_WIDENING, _USUAL_TAIL = 9.0, 2.0, 0.75, 17.0, 0.149
# χ² for a degree of freedom that a right model seldom passes.
_CHANCE = 1.3
# A first estimate of the gain below this is not followed up.
_PROMISING = 6.0
# In widths: a return this near may be part of its neighbour, and one this near is.
_NEAR, _SAME = 6.0, 0.12
# A stretch is fitted where the matched filter passes this share of the threshold.
_LIT = 0.75
# A new return leaves each old one at least this share of its level.
_LEFT = 0.1


class Memory(NamedTuple):
    """One thread's. ``sets`` holds three sets of returns: the best, and two that are tried."""

    work: Stretch
    sets: Floats
    candidates: Singles
    products: Singles
    row: Singles
    lit: Singles


@compiled
def _propose(memory: Memory, work: Stretch, table: ReturnTable, count: int) -> float:
    """Add to the best set, as the second, the return that lowers χ² most. Returns by how much.

    Each whole sample is tried, with the others free to move a little.
    """
    best, more = memory.sets[0], memory.sets[1]
    size, used, band = len(work.samples), 2 * count + 2, table.shot_noise.shape[1] - 1
    tried, products, step, gain = memory.candidates, memory.products, work.step, 0.0
    factorise(work, used, 0.0)
    for group in range(0, size, LANES):
        begin, end = greater(group - table.before, 0), lesser(group + LANES + table.after, size)
        for i in range(begin, end):
            store(tried, i * LANES, load(table.sliding, LANES + table.last + group - i))
        whiten(work.solver, band, tried, LANES, 0, begin, end)
        # Four sums at once, as each must wait for its last term.
        for column in range(0, used, 3):
            squares = one = two = three = splat(0.0)
            for i in range(begin, end):
                values, first = load(tried, i * LANES), i * COLUMNS + column
                squares = multiply_add(values, values, squares)
                one = multiply_add(spread(work.columns, first), values, one)
                two = multiply_add(spread(work.columns, first + 1), values, two)
                three = multiply_add(spread(work.columns, first + 2), values, three)
            store(products, column * LANES, one)
            store(products, (column + 1) * LANES, two)
            store(products, (column + 2) * LANES, three)
            store(products, used * LANES, squares)
        for lane in range(lesser(LANES, size - group)):
            score, own = products[0, lane], products[used, lane]
            if score <= 0:
                continue
            for column in range(1, used):
                step[column] = products[column, lane]
            level = score / greater(own - forward(work.factor, step, used), 1e-4 * own)
            if not level * score > gain:
                continue
            backward(work.factor, step, used)
            possible = True
            for each in range(1, count + 1):
                possible &= level * step[2 * each] < (1 - _LEFT) * best[each, LEVEL]
            if possible:
                gain = level * score
                copy(best, more, count)
                more[0, 0] -= level * step[1]
                for each in range(1, count + 1):
                    more[each, LEVEL] -= level * step[2 * each]
                    move = -level * step[2 * each + 1] * best[each, LEVEL] / more[each, LEVEL]
                    more[each, ARRIVAL] += lesser(greater(move, -table.width), table.width)
                more[count + 1, LEVEL], more[count + 1, ARRIVAL] = level, group + lane
                more[count + 1, BLUR] = more[count + 1, TAIL] = 0.0
    return gain


@inlined
def _misfit(work: Stretch, chi_squared: float, count: int) -> float:
    """By how much χ² exceeds what chance gives, or 1. Where the model fits badly, more is asked."""
    return float(
        greater(chi_squared / greater(len(work.samples) - 2 * count - 1, 1) / _CHANCE, 1.0)
    )


@compiled
def _grow(memory: Memory, work: Stretch, table: ReturnTable, faintest: float, most: int) -> int:
    """Add returns of the calibration's shape to the first while each is needed, and count them."""
    best, more, count = memory.sets[0], memory.sets[1], int(to_int(1))
    while True:
        set_noise(work, table, best, count)
        refine(work, table, best, count, to_int(0), math.nan)
        alone = 0.0 if count == most else _propose(memory, work, table, count)
        if alone < _PROMISING:
            return count
        # Both hypotheses are judged under the noise of the one with more returns.
        set_noise(work, table, more, count + 1)
        left = refine(work, table, more, count + 1, to_int(0), math.nan)
        goal = left + _GAIN * _misfit(work, left, count + 1)
        # Where no other return adds shot noise, one is held to the threshold alone.
        apart = alone > (faintest * table.strength) ** 2 * _misfit(work, left, count + 1)
        for each in range(1, count + 1):
            apart &= abs(more[each, ARRIVAL] - more[count + 1, ARRIVAL]) > _NEAR * table.width
        copy(best, memory.sets[2], count)
        if more[count + 1, LEVEL] < faintest or (
            not apart and refine(work, table, memory.sets[2], count, to_int(0), goal) < goal
        ):
            set_noise(work, table, best, count)
            evaluate(work, table, best, count, to_int(0))
            return count
        count += 1
        copy(more, best, count)


@compiled
def _prune(memory: Memory, work: Stretch, table: ReturnTable, faintest: float, count: int) -> int:
    """Merge neighbours while one wider return does as well, and return the number that is left."""
    best, fewer = memory.sets[0], memory.sets[1]
    left, each = float(work.normal[0, 0]), count
    while each > 0 and count > 1:
        nearest, distance = 0, math.inf
        for other in range(1, count + 1):
            apart = abs(best[other, ARRIVAL] - best[each, ARRIVAL]) / table.width
            if other != each and best[other, LEVEL] >= best[each, LEVEL] and apart < distance:
                nearest, distance = other, apart
        needless = best[each, LEVEL] < faintest or distance < _SAME
        if not nearest or not (needless or distance < _NEAR):
            each -= 1
            continue
        copy(best, fewer, count)
        fewer[nearest, LEVEL] += best[each, LEVEL] / (1 + distance**2)
        if distance < 1:
            share = best[each, LEVEL] / (best[each, LEVEL] + best[nearest, LEVEL])
            fewer[nearest, ARRIVAL] += share * (best[each, ARRIVAL] - best[nearest, ARRIVAL])
        for column in range(4):
            fewer[each, column] = fewer[count, column]
        unit, shaped = _misfit(work, left, count), each if nearest == count else nearest
        loss = (
            refine(work, table, fewer, count - 1, shaped, left + _OVER_WIDER * unit) - left
        ) / unit
        if _OVER_WIDEST < loss < _OVER_WIDER:
            loss = (refine(work, table, fewer, count - 1, shaped, math.nan) - left) / unit
        widening = greater(
            fewer[shaped, BLUR] / table.usual_blur, fewer[shaped, TAIL] / _USUAL_TAIL
        )
        allowed = _OVER_WIDER - _PER_WIDENING * greater(widening - _PLAUSIBLE, 0.0)
        if loss < greater(allowed, _OVER_WIDEST) or needless:
            count = each = count - 1
            copy(fewer, best, count)
            set_noise(work, table, best, count)
            left = refine(work, table, best, count, shaped, math.nan)
        else:
            each -= 1
    return count


@compiled
def _mark_light(
    samples: Floats, table: ReturnTable, limit: float, row: Singles, lit: Singles
) -> tuple[float, float]:
    """Set ``lit`` to 1 in the stretches that are fitted, and ``row`` to the level of a pulse there.

    Returns the mean of the other samples, and their number.
    """
    size, before, after = len(samples), table.before, table.after
    row[:], lift, unit = 0, 0.0, np.float32(table.strength**-2)
    for i in range(size):
        row[before + i] = limit if math.isnan(samples[i]) else samples[i]
    for at in range(0, size, 2 * LANES):
        one = two = splat(0.0)
        for tap in range(before + after):
            share = table.sliding[np.uintp(LANES + table.last + before - tap)] * unit
            one = multiply_add(splat(share), load(row, at + tap), one)
            two = multiply_add(splat(share), load(row, at + LANES + tap), two)
            lift += 0.0 if at else share
        store(row, at, one)
        store(row, at + LANES, two)
    mean = quiet = 0.0
    # Bright pulses lift the median that the samples count from, so a second look is needed.
    for _ in range(2):
        lit[:], marked, total, quiet = 0, 0, 0.0, 0.0
        for i in range(size):
            if row[i] > limit / table.strength + mean * lift:
                for near in range(greater(i - before, marked), lesser(i + after, size)):
                    lit[near] = 1
                marked = i + after
        for i in range(size):
            if not lit[i] and not math.isnan(samples[i]):
                total, quiet = total + samples[i], quiet + 1
        mean = total / greater(quiet, 1.0)
    return mean, quiet


@entry_point
def search(
    samples: Floats,
    lengths: Integers,
    conditions: Floats,
    most: int,
    table: ReturnTable,
    memory: Memory,
    found: Floats,
) -> None:
    """Fill ``found`` (shots, returns, 5) with the strongest returns in each gate, in any order.

    ``conditions`` has each shot's gate (first, stop), threshold and variance without a pulse.
    """
    whole, lit = memory.work, memory.lit
    for shot in range(len(samples)):
        row, size = samples[shot, : lengths[shot]], lengths[shot]
        first, stop, threshold = conditions[shot, 0], conditions[shot, 1], conditions[shot, 2]
        mean, quiet = _mark_light(row, table, _LIT * threshold, memory.row, lit)
        whole.about[0], whole.about[1] = conditions[shot, 3], mean
        # A baseline that wanders is known no better from many samples than from those nearby.
        whole.about[2] = math.sqrt(
            lesser(quiet, 2.0 * (table.before + table.after)) / whole.about[0]
        )
        end = 0
        while end < size:
            begin, end = end, end + 1
            while lit[begin] and end < size and lit[end]:
                end += 1
            if not lit[begin] or end <= first or begin >= stop:
                continue
            work = Stretch(
                row[begin:end],
                whole.about,
                whole.root,
                whole.solver,
                whole.columns,
                whole.normal,
                whole.factor,
                whole.step,
                whole.trial,
            )
            faintest, best, top = threshold / table.strength, memory.sets[0], begin
            for i in range(begin, end):
                top = i if memory.row[i] > memory.row[top] else top
            best[0, 0], best[1, BLUR], best[1, TAIL] = mean, 0.0, 0.0
            best[1, LEVEL], best[1, ARRIVAL] = greater(memory.row[top], faintest), top - begin
            count = grown = _grow(memory, work, table, faintest, lesser(most, MOST_RETURNS))
            if grown > 1:
                count = _prune(memory, work, table, faintest, grown)
                evaluate(work, table, best, count, to_int(0))
            misfit = _misfit(work, work.normal[0, 0], count)
            factorise(work, 2 * count + 2, 0.0)
            for each in range(1, count + 1):
                level, arrival = best[each, LEVEL], begin + best[each, ARRIVAL]
                weakest = 0
                for slot in range(found.shape[1]):
                    weakest = (
                        slot if found[shot, slot, LEVEL] < found[shot, weakest, LEVEL] else weakest
                    )
                if first - 1 <= arrival <= stop and level > greater(
                    found[shot, weakest, LEVEL], faintest
                ):
                    work.step[:] = 0
                    work.step[2 * each + 1] = 1
                    variance = forward(work.factor, work.step, 2 * count + 2) * misfit
                    to = found[shot, weakest]
                    to[LEVEL], to[ARRIVAL], to[STDERR] = level, arrival, math.sqrt(variance)
                    to[COMPANY], to[MISFIT] = count - 1, misfit
