"""Pulses near the limit of detection: the posterior mean of the arrival.

There a single large avalanche in the tail can outweigh the edge, and a correlator then times the
avalanche. Each whitened sample's true distribution knows better.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from apdbench.analysis._core import Flag, Floats, Integers, Shots
from apdbench.analysis._correlators import Design, gain_grid, signal_correlators
from apdbench.analysis._kernel import numpy_form
from apdbench.analysis._kernel.channel import Processed, record_start_s
from apdbench.analysis._kernel.compile import entry_point, inlined, uncompiled_as
from apdbench.analysis._kernel.lanes import greater, lesser, to_int
from apdbench.analysis._kernel.tables import Singles
from apdbench.analysis._kernel.whiten import Whitened, whitened

# Above this statistic the correlator is as good, and a hundred times faster.
_FAINT = 14.0
# So it is where a pulse at the threshold is timed to within this share of its rise.
_SHARP = 0.2
# The signal-to-noise ratios that are weighed, each equally likely beforehand.
_RATIOS = 3.5 * 2 ** np.arange(0, 3.1, 0.5)
# Arrivals are tried this many to a sample, and this many widths either side of the first guess,
# which may lie on an avalanche far out in the tail.
_PHASES, _WIDTHS = 4, 3.5
# A sample's distribution is tabulated from this value, in so many bins of an eighth of a deviation.
_LOWEST, _BINS, _PER_UNIT = -12.0, 512, 8
# No value is less likely than this, whatever the model says.
_LEAST_DENSITY = 1e-6
_NEGLIGIBLE = math.log(_LEAST_DENSITY)
# The pulse ends where it falls to this share of its height.
_FOOT = 0.01
_AT_ONCE = 1 << 17
_UNSOUND = (Flag.CLIPPED | Flag.TRUNCATED).value


class _Table(NamedTuple):
    """``odds[value, level, t]``: the log ratio of a sample's densities with and without a pulse.

    The sample is ``(last - t) / _PHASES`` after the arrival, so t ascends with the arrival.
    """

    odds: Singles
    last: int
    reach: int


def retime_faint(shots: Shots, design: Design, found: Processed) -> None:
    """Change the delays, errors and flags in ``found``."""
    results, bank = found.results, signal_correlators(design).bank
    rows = np.flatnonzero(results.detected & (results.statistic < _FAINT))
    rows = rows[results.flags[rows] & _UNSOUND == 0]
    # What was learnt from measured shots outranks the model.
    if (
        not rows.size
        or bank.method not in ("optimal", "model")
        or bank.learnt
        or bank.lesson.start is not None
    ):
        return
    if (table := _table(design)) is None:
        return
    front = whitened(design.calibration.model)
    lengths = np.full(len(shots), shots.points) if shots.lengths is None else shots.lengths
    area = front.model.pulse.sum() / front.model.oversampling
    for part in np.array_split(rows, math.ceil(rows.size * shots.points / _AT_ONCE)):
        # The pulse itself has lifted the baseline.
        baselines = found.baselines[part] - results.level[part] * area / lengths[part]
        places, errors = front.place(found.arrivals[part]), np.zeros(len(part))
        weights = np.zeros((len(_RATIOS), 2 * table.reach + 1), np.float32)
        samples = front.rows(shots[part], baselines)
        _posterior(samples, lengths[part] // front.step, table, weights, places, errors)
        found.arrivals[part] = front.sample(places)
        results.delay_stderr_s[part] = errors * front.step * shots.dt_s
    results.delay_s[rows] = (found.arrivals * shots.dt_s + record_start_s(shots))[rows]
    results.flags[rows] &= ~np.uint16(Flag.UNRESOLVED.value)


@lru_cache(maxsize=8)
def _table(design: Design) -> _Table | None:
    """None where the correlator does as well, or the calibration does not know the shot noise."""
    model, signal = design.calibration.model, signal_correlators(design)
    front = whitened(model)
    strong = front.times[np.abs(front.pulse) > _FOOT * front.pulse.max()]
    last = math.ceil(strong[-1] * _PHASES)
    times = np.arange(last, math.floor(strong[0] * _PHASES) - 1, -1) / _PHASES
    mean = front.mean(times)
    levels = _RATIOS / math.sqrt(mean @ mean / _PHASES)
    error = signal.bank.error_s(levels[2:3])[0] / model.dt_s / front.step
    if design.calibration.effective_photoelectrons.value is None or error < _SHARP * front.rise:
        return None

    # The characteristic function of a sum of avalanches, for each time and frequency.
    gain = gain_grid(model.gain_law, model.gain, model.excess_noise)
    frequencies = 2 * np.pi * fft.rfftfreq(_BINS, 1 / _PER_UNIT)
    exponents = np.zeros((len(times), len(frequencies)), complex)
    jumps = np.outer(front.response, gain.coarse_gains)
    for index in np.flatnonzero(frequencies < -_LOWEST / 2):  # Higher ones die in the white noise.
        turns = frequencies[index] * jumps
        centred = (np.exp(-1j * turns) - 1 + 1j * turns) @ gain.coarse_probabilities
        exponents[:, index] = front.of_light(centred, times) - 1j * frequencies[index] * mean
    dark = np.exp(-(frequencies**2) / 2 + 1j * frequencies * _LOWEST)
    lit = fft.irfft(np.exp(levels[:, None, None] * exponents) * dark)
    odds = [
        np.log(np.maximum(each, 0) * _PER_UNIT + _LEAST_DENSITY) for each in (lit, fft.irfft(dark))
    ]
    scaled = _independence(front, times[::-_PHASES], levels[2]) * (odds[0] - odds[1])
    reach = math.ceil(_WIDTHS * front.width * _PHASES)
    return _Table(np.ascontiguousarray(scaled.transpose(2, 0, 1), np.float32), last, reach)


def _independence(front: Whitened, times: Floats, level: float) -> float:
    """The share of the information on the arrival that is left as neighbours share avalanches."""
    slope = front.mean(times + 0.5) - front.mean(times - 0.5)
    shot, response = np.zeros((len(times), len(times))), front.response
    for lag in range(min(len(times), len(response) // front.fine)):
        rows = np.arange(len(times) - lag)
        shot[rows, rows + lag] = shot[rows + lag, rows] = front.shot_noise(
            response, lag, times[rows]
        )
    covariance = np.eye(len(times)) + level * shot
    weights = slope / np.diag(covariance)
    return float(weights @ slope / (weights @ covariance @ weights))


@uncompiled_as(numpy_form.add_odds)
@inlined
def _add_odds(weights: Singles, odds: Singles, begin: int, end: int, shift: int) -> None:
    for level in range(len(weights)):
        to, added = weights[level, begin:end], odds[level, begin + shift : end + shift]
        for arrival in range(end - begin):
            to[arrival] += added[arrival]


@uncompiled_as(numpy_form.moments)
@inlined
def _moments(weights: Singles, negligible: float) -> tuple[float, float, float]:
    """Of the arrival, in proportion, where ``weights`` are log odds by level and arrival."""
    best, total, first, second = -math.inf, 0.0, 0.0, 0.0
    for level in range(len(weights)):
        for arrival in range(weights.shape[1]):
            best = greater(weights[level, arrival], best)
    for level in range(len(weights)):
        for arrival in range(weights.shape[1]):
            below = weights[level, arrival] - best
            if below > negligible:
                weight = math.exp(below)
                total, first = total + weight, first + weight * arrival
                second += weight * arrival * arrival
    return total, first, second


@entry_point
def _posterior(
    samples: Floats,
    lengths: Integers,
    table: _Table,
    weights: Singles,
    places: Floats,
    errors: Floats,
) -> None:
    """``places`` holds the first guesses, and gets the means."""
    tried, extent = weights.shape[1], table.odds.shape[2]
    for shot in range(len(samples)):
        earliest = to_int(places[shot] * _PHASES) - table.reach
        weights[:] = 0
        for sample in range(lengths[shot]):
            shift = earliest + table.last - sample * _PHASES
            begin, end = greater(-shift, 0), lesser(extent - shift, tried)
            if begin < end:
                value = (samples[shot, sample] - _LOWEST) * _PER_UNIT + 0.5
                odds = table.odds[to_int(lesser(greater(value, 0.0), _BINS - 1.0))]
                _add_odds(weights, odds, begin, end, shift)
        total, first, second = _moments(weights, _NEGLIGIBLE)
        places[shot] = (earliest + first / total) / _PHASES
        errors[shot] = math.sqrt(second / total - (first / total) ** 2 + 1 / 12) / _PHASES
