"""From a batch's single results to all of its returns."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy

from apdbench.analysis._core import (
    Calibration,
    Choice,
    Flag,
    Floats,
    Integers,
    Returns,
    Scene,
    Shots,
)
from apdbench.analysis._kernel import LANES, Processed, Whitened, expect_shots, thread_count
from apdbench.analysis._scenes.returns.fit import ARRIVAL, COLUMNS, LEVEL, MOST_RETURNS, Stretch
from apdbench.analysis._scenes.returns.search import COMPANY, MISFIT, STDERR, Memory, search
from apdbench.analysis._scenes.returns.tables import ReturnTable, return_table

# This many more returns than are reported are fitted, so that they do not pull the others.
_SPARE = 3
# A fit whose χ² is this many times what chance gives has not explained the shot.
_POOR_FIT = 2.0
# The whitening filter spreads a clipped sample's error over about this many neighbours.
_CLIP_REACH = 3
_AT_ONCE = 1 << 17
_EXPLAINED = (Flag.AMBIGUOUS | Flag.DISTORTED | Flag.UNRESOLVED).value
# Uncompiled, the search of one shot takes as long as this many plain shots.
_AS_SLOW_AS = 100


def find_returns(
    shots: Shots,
    calibration: Calibration,
    single: Processed,
    thresholds: Floats,
    noise: Floats,
    scene: Scene,
    threads: int | None,
) -> Returns:
    """Only detected shots are searched, so the false-alarm probability stays the design's.

    A pulse that is alone keeps its ``single`` results. ``noise`` is each shot's variance without
    a pulse, over the calibration's.
    """
    results, most, (front, table) = single.results, scene.returns, return_table(calibration)
    found = np.zeros((len(shots), most + 1, 5))
    rows = np.flatnonzero(results.detected & (results.flags & Flag.OVERLOADED.value == 0))
    conditions = np.column_stack([*map(front.place, single.gate), thresholds, noise])
    lengths = np.full(len(shots), shots.points) if shots.lengths is None else shots.lengths

    def work(part: Integers) -> None:
        each, memory = found[part], _memory(shots.points // front.step, table)
        samples, sizes = _samples(shots[part], front), lengths[part] // front.step
        search(samples, sizes, conditions[part], most + _SPARE, table, memory, each)
        found[part] = each

    expect_shots(_AS_SLOW_AS * len(rows))
    size = max(_AT_ONCE // shots.points, 1)
    with ThreadPoolExecutor(thread_count(threads), "apdbench-returns") as pool:
        list(pool.map(work, (rows[at : at + size] for at in range(0, len(rows), size))))

    found = np.take_along_axis(found, np.argsort(-found[..., LEVEL])[..., None], axis=1)
    too_many, found = found[:, most, LEVEL] > 0, found[:, :most]
    fitted = (found[:, 1, LEVEL] > 0) | (found[:, 0, COMPANY] > 0)
    poor = (found[..., MISFIT] > _POOR_FIT).any(axis=1)
    flags = results.flags & ~np.uint16(_EXPLAINED)
    flags |= (too_many * Flag.AMBIGUOUS.value + poor * Flag.DISTORTED.value).astype(np.uint16)
    found[(found[..., LEVEL] == 0) | ~fitted[:, None]] = np.nan
    found = np.take_along_axis(found, np.argsort(found[..., ARRIVAL])[..., None], axis=1)
    # Counted from the single result's, delays keep its zero.
    delays_s = (
        results.delay_s[:, None]
        + (front.sample(found[..., ARRIVAL]) - single.arrivals[:, None]) * shots.dt_s
    )
    stderrs_s = np.hypot(
        found[..., STDERR] * front.step * shots.dt_s, single.origin_stderr_s[:, None]
    )
    levels = found[..., LEVEL].copy()
    for column, own in (
        (delays_s, results.delay_s),
        (stderrs_s, results.delay_stderr_s),
        (levels, results.level),
    ):
        column[~fitted, 0] = own[~fitted]
    chosen = np.arange(len(shots)), _chosen(levels, scene.choose)
    return Returns(
        detected=results.detected,
        statistic=results.statistic,
        delay_s=delays_s[chosen],
        delay_stderr_s=stderrs_s[chosen],
        level=levels[chosen],
        flags=np.where(fitted, flags, results.flags),
        delays_s=delays_s,
        delay_stderrs_s=stderrs_s,
        levels=levels,
    )


def _chosen(levels: Floats, choice: Choice) -> Integers:
    if choice == "strongest":
        return np.asarray(np.nan_to_num(levels).argmax(axis=1))
    last = np.maximum(np.isfinite(levels).sum(axis=1) - 1, 0)
    return np.asarray(last if choice == "last" else np.zeros_like(last))


def _samples(shots: Shots, front: Whitened) -> Floats:
    """Whitened, about their median, and NaN near a clipped sample."""
    samples = front.rows(shots, np.zeros(len(shots)))
    spaced = samples[:, :: max(samples.shape[1] // 128, 1)]
    samples -= np.median(spaced, axis=1, keepdims=True)
    if shots.clip_codes is not None and (rows := np.flatnonzero(shots.clipped())).size:
        codes = shots.codes[rows, : samples.shape[1] * front.step].reshape(
            len(rows), -1, front.step
        )
        clipped = ((codes <= shots.clip_codes[0]) | (codes >= shots.clip_codes[1])).any(axis=2)
        samples[rows] = np.where(
            scipy.ndimage.maximum_filter1d(clipped, 2 * _CLIP_REACH + 1), np.nan, samples[rows]
        )
    return samples


def _memory(size: int, table: ReturnTable) -> Memory:
    work = Stretch(
        samples=np.zeros(0),
        about=np.zeros(3),
        root=np.zeros((size, table.shot_noise.shape[1])),
        solver=np.zeros((size, table.shot_noise.shape[1]), np.float32),
        columns=np.zeros((size + 1, COLUMNS), np.float32),
        normal=np.zeros((COLUMNS, COLUMNS), np.float32),
        factor=np.zeros((COLUMNS, COLUMNS)),
        step=np.zeros(COLUMNS),
        trial=np.zeros((MOST_RETURNS + 2, 4)),
    )
    return Memory(
        work=work,
        sets=np.zeros((3, MOST_RETURNS + 2, 4)),
        candidates=np.zeros((size, LANES), np.float32),
        products=np.zeros((COLUMNS, LANES), np.float32),
        row=np.zeros(size + table.before + table.after + 2 * LANES, np.float32),
        lit=np.zeros(size, np.float32),
    )
