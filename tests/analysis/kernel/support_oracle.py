"""The per-shot path in plain NumPy and float64: what the compiled kernel must compute."""

import numpy as np

from apdbench.analysis._core.results import Flag, ShotResults
from apdbench.analysis._correlators.delay.bank import CURVE_OCTAVES, CURVE_STEPS
from apdbench.analysis._correlators.designs import centred_gate
from apdbench.analysis._kernel.baseline import BRIGHT, CELLS, ECHO
from apdbench.analysis._kernel.tables import search_table, timing_table


def process_plainly(shots, design):
    """For shots without a reference channel."""
    columns = zip(*(_one_shot(shots[n : n + 1], design) for n in range(len(shots))), strict=True)
    statistic, delay_s, stderr_s, level, flags = map(np.array, columns)
    return ShotResults(
        detected=statistic > design.threshold,
        statistic=statistic,
        delay_s=delay_s,
        delay_stderr_s=stderr_s,
        level=level,
        flags=flags.astype(np.uint16),
    )


def _without_echoes(y, first, stop, density):
    """Which samples the baseline is the mean of."""
    size, kept = (len(y) // (16 * CELLS) + 1) * 16, np.ones(len(y), bool)
    sides = [np.arange(first, size - 1, -size)[::-1], np.arange(stop, len(y) - size + 1, size)]
    cells = [
        np.split(np.arange(first), sides[0][:-1]) if len(sides[0]) else [],
        np.split(np.arange(stop, len(y)), sides[1][1:] - stop) if len(sides[1]) else [],
    ]
    if not (every := [*cells[0], *cells[1]]):
        return kept
    outside, limit = np.concatenate(every), ECHO * np.sqrt(density / size)
    if y[first:stop].max() == y.max() > y.mean() + BRIGHT * limit:
        return kept
    means, gate = [y[cell].mean() for cell in every], np.delete(y, outside)
    if (gate.mean() - y[outside].mean()) * len(gate) > np.ptp(means) * size:
        return kept
    median = np.sort([*means, gate.mean()])[len(means) // 2]
    for side in cells:
        away = np.array([y[cell].mean() - median for cell in side])
        for loud in np.flatnonzero(np.abs(away) >= limit):
            crossing = loud + np.argmax(np.append(away[loud:] * away[loud] <= 0, True))
            kept[np.concatenate(side[max(loud - 1, 0) : crossing + 1])] = False
    return kept


def _one_shot(shot, design):
    model, detector = design.calibration.model, design._signal.detector
    bank = design._signal.bank_for(shot)
    length = shot.points if shot.lengths is None else int(shot.lengths[0])
    length *= length > 1
    y = (model.polarity * shot.values()[0] - model.pickup_on(shot.t0_s, shot.points))[:length]
    start_s = shot.t0_s + (0 if shot.start_offsets_s is None else shot.start_offsets_s[0])
    if not np.isfinite(y).all():
        return *[np.nan] * 4, Flag.NON_FINITE
    flags = Flag.CLIPPED if shot.clipped()[0] else 0
    first, stop = 0, length
    if design.gate_s is not None:
        first, last = (round((end - start_s) / shot.dt_s) for end in design.gate_s)
        first, stop = max(first, 0), min(last + 1, length)
    if stop <= first:
        return *[np.nan] * 4, flags | Flag.GATE_EDGE

    kept, density = (
        _without_echoes(y, first, stop, detector.record.density),
        detector.record.density,
    )
    shared = min(detector.weights.sum() ** 2 * density, 0.3 * kept.sum())
    z = detector.correlate(y, centred_gate(length, stop - first), y[kept].mean(keepdims=True))[0]
    z *= np.sqrt((1 - shared / length) / (1 - shared / kept.sum()))
    peak = first + int(z[first:stop].argmax())
    if z[peak] <= detector.threshold:
        return z[peak], *[np.nan] * 3, flags
    search = search_table(detector, bank)
    own = np.take(search.own_output, np.arange(first, stop) - peak + search.own_peak, mode="clip")
    if (z[first:stop] - z[peak] * own).max() > max(detector.threshold, z[peak] / 2):
        flags |= Flag.AMBIGUOUS

    low, high = shot.clip_codes or (-np.inf, np.inf)
    usable = ((shot.codes[0] > low) & (shot.codes[0] < high))[:length]
    timing = timing_table(detector, bank)
    arrival, stderr, level, more = _locate(y / bank.window.peak, usable, peak, bank, timing)
    if (stop - first > 2 and peak in (first, stop - 1)) or not first - 1 <= arrival <= stop:
        flags |= Flag.GATE_EDGE
    return z[peak], start_s + arrival * shot.dt_s, stderr * shot.dt_s, level, flags | more


def _locate(y, usable, peak, bank, timing):
    window, phases = bank.window, bank.window.phases

    def respond(weights, step):
        whole, phase = divmod(step, phases)
        at = whole - window.before + np.arange(window.taps)
        known = (at >= 0) & (at < len(y)) & np.take(usable, at, mode="clip")
        samples = np.take(y, at, mode="clip")
        if not known.all():
            shapes = np.stack([np.ones(window.taps), window.height(window.times[phase])], axis=1)
            fitted = shapes @ np.linalg.lstsq(shapes[known], samples[known], rcond=None)[0]
            samples = np.where(known, samples, fitted)
        return weights[phase] @ samples

    def root(weights, offsets, step):
        """Walk a phase at a time to the nearest fall through zero."""
        value = respond(weights, step) - offsets[step % phases]
        way = 1 if value > 0 else -1
        while abs(step + way - peak * phases) <= timing.reach * phases:
            following = respond(weights, step + way) - offsets[(step + way) % phases]
            if (following > 0) != (value > 0):
                return step + way * value / (value - following)
            step, value = step + way, following
        return None

    starts = peak * phases + timing.stride * np.arange(-timing.looks, timing.looks + 1)
    starts = starts[(starts >= 0) & (starts < len(y) * phases)]
    guesses = [respond(bank.level_weights[0], step) for step in starts]
    faintest = bank.level * 2.0**-CURVE_OCTAVES
    guess, start = max(max(guesses), faintest), int(starts[np.argmax(guesses)])
    octave = int(np.abs(np.log(bank.levels / guess)).argmin())
    if bank.lesson.start is not None:
        rough = root(bank.lesson.start, np.zeros(phases), start)
        start = start if rough is None else round(rough)
        if (better := respond(bank.level_weights[octave], start)) > faintest:
            guess, octave = better, int(np.abs(np.log(bank.levels / better)).argmin())
    fitted = root(bank.fit_weights[octave], np.zeros(phases), start)
    nearest = start if fitted is None else round(fitted)
    level = respond(bank.level_weights[octave], nearest)
    level = level if level > faintest else guess
    found = root(
        bank.delay_weights[octave], bank.offsets, nearest if bank.lesson.start is None else start
    )

    place, phase = np.log2(level / faintest) * CURVE_STEPS, nearest % phases
    steps = np.arange(len(bank.stderr))
    stderr, bias = (np.interp(place, steps, curve[:, phase]) for curve in (bank.stderr, bank.bias))
    tests = [abs(respond(weights[octave], nearest)) for weights in bank.distortion_weights]
    limits = bank.distortion_limits[:, min(int(place), len(steps) - 2), phase]
    flags = Flag.DISTORTED if (tests > limits).any() else 0
    begin = nearest // phases - window.before
    if begin + timing.needed_from < 0 or begin + timing.needed_to > len(y):
        flags |= Flag.TRUNCATED
    if not faintest < level < bank.level * 2.0**CURVE_OCTAVES:
        found, level = None, max(respond(bank.level_weights[octave], nearest), 0)
    if found is None:
        return peak, timing.reach, level, flags | Flag.UNRESOLVED
    return found / phases - bias, stderr, level, flags
