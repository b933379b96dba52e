"""The kernel's innermost steps in NumPy. Each is described where its compiled form stands."""

from typing import TYPE_CHECKING

import numpy as np

from apdbench.analysis._core import Floats
from apdbench.analysis._kernel.lanes import Codes
from apdbench.analysis._kernel.tables import (
    RIVAL_HEIGHT,
    Gates,
    RecordTable,
    Scratch,
    Search,
    Singles,
)

if TYPE_CHECKING:
    from apdbench.analysis._kernel.probe import ProbeTable


def load_row(
    codes: Codes, shot: int, length: int, record: RecordTable, row: Singles, extremes: Singles
) -> tuple[float, bool]:
    samples, inside = codes.shot(shot), slice(record.lead, record.lead + length)
    anchor = np.float64(samples[0])
    values = np.subtract(samples[:length], anchor, dtype=np.float64).astype(np.float32)
    row[inside] = values * np.float32(record.gain) + record.pickup[inside]
    mean = row[inside].sum(dtype=np.float64) / max(length, 1)
    fill_margins(row, record.lead, length, mean)
    low_end = values.min(initial=0) <= np.float32(record.clip_low - anchor)
    return mean, bool(low_end or values.max(initial=0) >= np.float32(record.clip_high - anchor))


def fill_margins(row: Singles, lead: int, length: int, baseline: float) -> None:
    row[:lead] = row[lead + length :] = baseline


def highest(row: Singles, lead: int, begin: int, end: int) -> float:
    return float(row[lead + begin : lead + end].max())


def summed(row: Singles, lead: int, begin: int, end: int) -> float:
    return float(row[lead + begin : lead + end].sum())


def find_peak(
    scratch: Scratch,
    mean: float,
    record: RecordTable,
    search: Search,
    gates: Gates,
    shot: int,
    threshold: float,
    correlated: int,
) -> tuple[float, int, bool]:
    first, stop = int(gates.first[shot]), int(gates.stop[shot])
    if correlated < 0:
        near = scratch.row[record.lead + first - search.origin :][: stop - first + search.taps - 1]
        sums = np.correlate(near.astype(np.float64), search.weights[: search.taps])
    else:
        sums = scratch.outputs[correlated, first:stop].astype(np.float64)
    output = (sums - mean * search.weight_sum) * gates.scales[gates.scale_rows[shot], first:stop]
    best = output[position := int(output.argmax())]
    own = search.own_output.take(np.arange(len(output)) + (search.own_peak - position), mode="clip")
    rival = (output - best * own).max() > min(best, max(threshold, RIVAL_HEIGHT * best))
    return best, first + position, rival


def mark_between(
    row: Singles,
    usable: Singles,
    record: RecordTable,
    limits: tuple[float, float],
    length: int,
    start: int,
    stop: int,
) -> None:
    part, places = slice(record.lead + start, record.lead + stop), np.arange(start, stop)
    heights = row[part] - record.pickup[part]
    usable[part] = (limits[0] < heights) & (heights < limits[1]) & (places >= 0) & (places < length)


def weighted_sum(weights: Singles, at: int, row: Singles, start: int, width: int) -> float:
    return float(weights.reshape(-1)[at : at + width] @ row[start : start + width])


def respond_mended(
    row: Singles,
    usable: Singles,
    start: int,
    shapes: Singles,
    phase: int,
    weights: Singles,
    weights_at: int,
) -> float:
    width = shapes.shape[1]
    taps = weights.reshape(-1)[weights_at : weights_at + width].astype(np.float64)
    keep = shapes[-1].astype(np.float64) * usable[start : start + width]
    y, m, count = keep * row[start : start + width], shapes[phase], max(keep.sum(), 1.0)
    mean_m, mean_y = keep @ m / count, y.sum() / count
    level = (y @ m / count - mean_m * mean_y) / max(keep @ m**2 / count - mean_m**2, 1e-9)
    return float(taps @ (y + (shapes[-1] - keep) * (mean_y + level * (m - mean_m))))


def samples_variance(
    codes: Codes, shot: int, others: Codes, other: int, start: int, count: int, sign: float
) -> float:
    values = np.multiply(others.shot(other)[start : start + count], sign, dtype=np.float64)
    values += codes.shot(shot)[start : start + count]
    values -= values.sum() / count
    return float(values @ values)


def probe_outputs(
    codes: Codes, shot: int, start: int, count: int, table: "ProbeTable", row: Singles, to: Floats
) -> None:
    samples = codes.shot(shot)[start : start + (count - 1) * table.stride + table.taps]
    heights = np.subtract(samples, samples[0], dtype=np.float64)
    to[:count] = np.correlate(heights, table.weights[: table.taps])[:: table.stride]


def spread(mine: Floats, other: Floats, begin: int, end: int) -> tuple[float, float, int]:
    one, two = mine[begin:end], other[begin:end]
    one, two = one - one.sum() / len(one), two - two.sum() / len(two)
    sizes = np.maximum(np.maximum(abs(one), abs(two)), abs(one + two) * 0.5**0.5)
    place = int(sizes.argmax())
    return (one - two) @ (one - two), sizes[place], begin + place


def add_odds(weights: Singles, odds: Singles, begin: int, end: int, shift: int) -> None:
    weights[:, begin:end] += odds[:, begin + shift : end + shift]


def moments(weights: Singles, negligible: float) -> tuple[float, float, float]:
    below = (weights - weights.max()).astype(np.float64)
    shares = np.where(below > negligible, np.exp(below), 0.0).sum(axis=0)
    places = np.arange(len(shares))
    return shares.sum(), shares @ places, shares @ places**2
