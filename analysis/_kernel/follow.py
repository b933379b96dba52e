"""The noise's level along a run: steady until a cumulative sum shows that it has changed."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apdbench.analysis._core import Floats, Integers, Shots
from apdbench.analysis._correlators import Detector
from apdbench.analysis._kernel.channel import Processed
from apdbench.analysis._kernel.compile import entry_point, inlined
from apdbench.analysis._kernel.lanes import LANES, Codes, greater, lesser, prefetch, to_int
from apdbench.analysis._kernel.probe import (
    ECHOES,
    LATEST,
    MOST_OUTPUTS,
    MOST_SAMPLES,
    OUTPUT,
    SAMPLES,
    ProbeTable,
    octave_of,
    output_variance,
    probe_table,
    samples_variance,
)
from apdbench.analysis._kernel.tables import Singles

# The change of variance that is looked for. Half of it is tolerated, and so are these many
# standard errors of the calibration's variance, where they are more than that covers.
_CHANGE, DOUBT_SIGMAS, _COVERED = 1.15, 3, 0.007
# Where the outputs' variance has a larger error, the samples' cannot vouch for a small change.
_POORLY_KNOWN = 0.02
# The evidence, as a log likelihood ratio, that makes a change; that makes it worth looking
# closely; and the most that one shot can give, as tails are heavy.
_EVIDENCE, _SUSPICION, _LARGEST_SCORE = 14.0, 5.0, 2.5
# A rise this large is looked for as well, as it shows in far fewer shots.
_LEAP = 4.0
# What a shot that cannot be measured takes from the evidence, and from the memory of echoes.
_UNMEASURED, _FORGETTING = 1.0, 64
# The level is the mean of about so many shots. For as many after a change or the start, every
# shot's outputs are probed, and later those of one in so many.
_MEMORY, _SPARSE = 1024, 29
# The shots that showed a change may include some from before it, so they count only this much.
_FIRST_WEIGHT = 0.5
# The samples' variance stands for the outputs' while they agree within this many standard errors.
_AGREEMENT = 2.5
# A calibration's response tells to this share how the one variance changes with the other.
_COUPLING_ERROR = 0.04
# A threshold errs to the safe side by this many standard errors of the level.
_SAFETY = 0.5
# A channel that has gone dead must not get a threshold of 0.
_LOWEST = 0.01
#: After a change to more than this, a narrow interferer is worth looking for.
LOUD = 1.3
# Two shots hold an echo if their sum varies this many times as much as their difference.
_SHARED = 5.0
# Under this share of detections there is no pulse to avoid.
_DARK = 0.03
# So many successive shots are probed at one place, which spares the cache; and successive places
# lie as far apart as can be.
_ALIKE, _GOLDEN = 8, (math.sqrt(5) - 1) / 2
_PLACE, _LENGTH, _SHOTS, _CHANGED_AT, _DETECTED = range(5)


class _State(NamedTuple):
    """Sums are of the degrees of freedom, and of those times the variance.

    Attributes:
        run: The last pulse's place, the last shot's length, the shots, the latest change's, and
            the share of detections lately.
        sums: Since that change, shape (variances, 2).
        evidence, candidates: For a rise and a fall of each variance, and the sums since it began.
        sought: The factor of each such change.
    """

    run: Floats
    sums: Floats
    evidence: Floats
    candidates: Floats
    sought: Floats


class Followed(NamedTuple):
    """For each shot. Variances are the correlator's, over the calibration's.

    Attributes:
        ratios, freedom: The shot's own, and its degrees of freedom, which may be 0.
        levels: What the shots before it give; exactly 1 while they are like the calibration's.
        changed: Whether the last shot showed a change that deserves a closer look.
    """

    ratios: Floats
    freedom: Floats
    levels: Floats
    changed: bool


class NoiseFollower:
    """Follows one run of shots.

    Attributes:
        doubt: The relative error of the calibration's variance; 0 if only its model gives that.
        per_rate: What a photoelectron a second adds to it, as a share.
    """

    def __init__(self, detector: Detector) -> None:
        model, table = detector.record.model, probe_table(detector)
        self._table, self.per_rate = table, float(table.per_rate[OUTPUT])
        row = np.zeros(table.stride * MOST_OUTPUTS + len(table.weights) + 2 * LANES, np.float32)
        self._scratch = (
            row,
            np.zeros(MOST_OUTPUTS),
            np.zeros(MOST_OUTPUTS),
            np.ones(LATEST),
            np.zeros((ECHOES, 3), np.int64),
        )
        self._setup: object = None
        doubts = np.zeros(2) if model.noise_records is None else self._measure(model.noise_records)
        self.doubt = float(doubts[OUTPUT])
        if self.doubt > _POORLY_KNOWN:
            doubts[:] = doubts.max()
        self._start(
            (model.arrival_s - model.t0_s) / model.dt_s,
            _CHANGE * (1 + 2 * DOUBT_SIGMAS * np.maximum(doubts - _COVERED, 0)),
        )

    def follow(self, shots: Shots, found: Processed, stop_at: float) -> Followed:
        """As far as the first change to a level over ``stop_at``."""
        numbers, done = self._run(
            shots, found.arrivals, found.results.statistic, found.gate, stop_at
        )
        ratios, _, freedom, _, levels = numbers[:, : abs(done)]
        return Followed(ratios, freedom, levels, done < 0)

    def restart(self) -> None:
        """The shots that follow are treated otherwise, and tell nothing of those before."""
        run = self._state.run.copy()
        self._start(run[_PLACE], self._state.sought[:, 0])
        self._state.run[[_SHOTS, _CHANGED_AT]] = run[_SHOTS]

    def _start(self, place: float, sought: Floats) -> None:
        self._scratch[3][:], self._scratch[4][:] = 1, 0
        both_ways = np.column_stack([sought, 1 / sought])
        self._state = _State(
            np.array([place, 0, 0, 0, 1.0]),
            np.zeros((2, 2)),
            np.zeros((2, 2)),
            np.zeros((2, 2, 2, 2)),
            both_ways,
        )

    def _measure(self, records: Floats) -> Floats:
        """Real noise is never quite the model's, in size or in tails. Returns the sizes' errors."""
        self._start(-math.inf, np.full(2, _CHANGE))
        self._state.run[_CHANGED_AT] = math.inf
        nothing, no_gate = np.full(len(records), np.nan), np.zeros(len(records), np.int64)
        numbers, _ = self._run(
            Shots(records.astype(np.float32), 1.0), nothing, nothing, (no_gate, no_gate), math.inf
        )
        doubts = np.zeros(2)
        for which, (ratios, freedom) in enumerate(zip(numbers[:2], numbers[2:4], strict=True)):
            if freedom @ ratios > 0:
                mean = freedom @ ratios / freedom.sum()
                scatter = 1.5 * freedom @ (ratios / mean - 1) ** 2 / (2 * np.count_nonzero(freedom))
                self._table.freedom[which] /= max(scatter, 1.0)
                doubts[which] = math.sqrt(2 * max(scatter, 1.0) / freedom.sum())
                if abs(mean - 1) > DOUBT_SIGMAS * doubts[which]:
                    self._table.expected[which] *= mean
        return doubts

    def _run(
        self,
        shots: Shots,
        arrivals: Floats,
        statistics: Floats,
        gate: tuple[Integers, Integers],
        stop_at: float,
    ) -> tuple[Floats, int]:
        codes, numbers, done = (
            Codes.of(shots.codes),
            np.zeros((5, len(shots))),
            np.zeros(1, np.int64),
        )
        if (setup := (codes.kind, shots.points, shots.scale)) != self._setup:
            self._setup, self._earlier, self._state.run[_LENGTH] = setup, codes, 0
        lengths = np.full(len(shots), shots.points) if shots.lengths is None else shots.lengths
        columns = tuple(
            np.require(each, requirements=["C", "W"])
            for each in (lengths, *gate, arrivals, statistics)
        )
        limits = float(shots.scale), float(stop_at)
        _follow(
            codes,
            self._earlier,
            columns,
            limits,
            self._table,
            self._scratch,
            self._state,
            numbers,
            done,
        )
        self._earlier = Codes.of(codes.shot(abs(done[0]) - 1)[None].copy())
        return numbers, int(done[0])


@inlined
def _place(number: int, latest: int) -> int:
    turn = number // _ALIKE * _GOLDEN
    return int((turn - math.floor(turn)) * greater(latest, 0))


@inlined
def _level(sums: Floats, table: ProbeTable, tolerated: float) -> float:
    """Of the outputs. The samples tell it better, if what has changed is the background light."""
    if sums[OUTPUT, 0] + sums[SAMPLES, 0] == 0:
        return 1.0
    level, variance, coupling = 1.0, math.inf, table.per_rate[OUTPUT] / table.per_rate[SAMPLES]
    if sums[OUTPUT, 0] > 0:
        level = sums[OUTPUT, 1] / sums[OUTPUT, 0]
        variance = 2 * level**2 / sums[OUTPUT, 0]
    if sums[SAMPLES, 0] > 0:
        other = sums[SAMPLES, 1] / sums[SAMPLES, 0]
        doubt, other = 2 * (other * coupling) ** 2 / sums[SAMPLES, 0], 1 + (other - 1) * coupling
        doubt += (_COUPLING_ERROR * (other - 1)) ** 2
        if (other - level) ** 2 < _AGREEMENT**2 * variance and doubt < variance:
            level, variance = other, doubt
    level = greater(level + _SAFETY * math.sqrt(variance), _LOWEST)
    return 1.0 if 1 / tolerated < level**2 < tolerated else level


@inlined
def _weigh(state: _State, numbers: Floats, shot: int) -> bool:
    """Add a shot to the evidence, and tell whether it completes that of a change."""
    sums, evidence, candidates = state.sums, state.evidence, state.candidates
    # Where few shots have room for a measurement, those few are the ones with further echoes.
    if numbers[2 + OUTPUT, shot] + numbers[2 + SAMPLES, shot] == 0:
        for which in range(2):
            for way in range(2):
                evidence[which, way] = greater(evidence[which, way] - _UNMEASURED, 0.0)
        return False
    for which in range(2):
        ratio, freedom = numbers[which, shot], numbers[2 + which, shot]
        if sums[which, 0] > 0 and sums[which, 1] > 0:
            ratio *= sums[which, 0] / sums[which, 1]
        for way in range(2):
            change = state.sought[which, way]
            # The log likelihood ratio, to second order in the change.
            score = (
                (change - state.sought[which, 1 - way])
                / 4
                * freedom
                * (ratio * 2 / (1 + change) - 1)
            )
            if way == 0:
                score = greater(score, freedom / 2 * (ratio * (1 - 1 / _LEAP) - math.log(_LEAP)))
            before = evidence[which, way]
            evidence[which, way] = greater(before + lesser(score, _LARGEST_SCORE), 0.0)
            if evidence[which, way] > 0:
                for each in range(2):
                    weight, kept = numbers[2 + each, shot], 1.0 if before > 0 else 0.0
                    candidates[which, way, each, 0] = (
                        kept * candidates[which, way, each, 0] + weight
                    )
                    candidates[which, way, each, 1] = (
                        kept * candidates[which, way, each, 1] + weight * numbers[each, shot]
                    )
            if evidence[which, way] > _EVIDENCE:
                for each in range(2):
                    for column in range(2):
                        sums[each, column] = _FIRST_WEIGHT * candidates[which, way, each, column]
                        evidence[each, column] = 0.0
                return True
    if sums[OUTPUT, 0] > 0 or sums[SAMPLES, 0] > 0:
        for each in range(2):
            weight = numbers[2 + each, shot]
            if weight > 0:
                sums[each, 0] += weight - sums[each, 0] / _MEMORY
                sums[each, 1] += weight * numbers[each, shot] - sums[each, 1] / _MEMORY
    return False


@entry_point
def _follow(
    codes: Codes,
    earlier: Codes,
    columns: tuple[NDArray[Any], ...],
    limits: tuple[float, float],
    table: ProbeTable,
    scratch: tuple[Singles, Floats, Floats, Floats, Integers],
    state: _State,
    numbers: Floats,
    done: Integers,
) -> None:
    """Fill ``numbers`` with both variances, their freedom, and the level.

    ``done`` gets the number of shots, negated if a change cut them short.
    """
    (lengths, first, stop, arrivals, statistics), (scale, stop_at) = columns, limits
    run, evidence, tolerated = state.run, state.evidence, state.sought[SAMPLES, 0]
    echoes = scratch[4]
    span = greater((MOST_OUTPUTS - 1) * table.stride + table.taps, MOST_SAMPLES)
    for shot in range(codes.shots):
        numbers[4, shot] = _level(state.sums, table, tolerated)
        detected = math.isfinite(arrivals[shot])
        run[_PLACE] = arrivals[shot] if detected else run[_PLACE]
        run[_DETECTED] += (detected - run[_DETECTED]) * _DARK / 2
        number, room = to_int(run[_SHOTS]), lesser(lengths[shot], to_int(run[_LENGTH]))
        run[_SHOTS], run[_LENGTH] = number + 1, lengths[shot]
        begin, soon = _place(number, room - span), _place(number + 3, room - span)
        prefetch(codes, (shot + 2) * codes.points + soon)
        prefetch(codes, (shot + 3) * codes.points + soon)
        end = lesser(begin + span, room)
        # Pulses that were missed may be where the last one was, or anywhere in the gate.
        low = high = run[_PLACE]
        if run[_DETECTED] < _DARK:
            low = high = arrivals[shot] if detected else -math.inf
        elif 0 < stop[shot] - first[shot] < room // 2:
            low, high = first[shot], stop[shot]
        octave = octave_of(statistics[shot])
        low, high = low + table.extents[octave, 0], high + table.extents[octave, 1]
        suspicion = greater(
            greater(evidence[0, 0], evidence[0, 1]), greater(evidence[1, 0], evidence[1, 1])
        )
        closely = (
            number % _SPARSE == 0 or suspicion > _SUSPICION or number < run[_CHANGED_AT] + _MEMORY
        )
        others, other = (codes, shot - 1) if shot else (earlier, 0)
        for side in range(2):
            start = to_int(lesser(greater(high, begin), end)) if side else begin
            finish = end if side else to_int(lesser(greater(low, begin), end))
            for echo in range(ECHOES):
                before, after = echoes[echo, 0], echoes[echo, 1]
                if echoes[echo, 2] > number and before < finish and after > start:
                    longer = before - start >= finish - after
                    start, finish = (start, before) if longer else (after, finish)
            count = 0
            if closely:
                ratio, count, start, finish = output_variance(
                    codes,
                    shot,
                    others,
                    other,
                    (start, finish),
                    scale,
                    number,
                    numbers[4, shot],
                    table,
                    scratch,
                )
                numbers[OUTPUT, shot] += ratio * table.freedom[OUTPUT, count]
                numbers[2 + OUTPUT, shot] += table.freedom[OUTPUT, count]
            size = lesser(finish - start, MOST_SAMPLES) // LANES * LANES
            if size > 0:
                ratio = samples_variance(codes, shot, others, other, start, size, -1.0)
                # A stretch too short for the correlator shows an echo by what the two shots share.
                if (
                    closely
                    and not count
                    and samples_variance(codes, shot, others, other, start, size, 1.0)
                    > _SHARED * ratio
                ):
                    continue
                count, ratio = size, ratio * scale**2
                if math.isfinite(ratio):
                    numbers[SAMPLES, shot] += (
                        ratio * table.freedom[SAMPLES, count] / table.expected[SAMPLES, count]
                    )
                    numbers[2 + SAMPLES, shot] += table.freedom[SAMPLES, count]
        for which in range(2):
            if numbers[2 + which, shot] > 0:
                numbers[which, shot] /= numbers[2 + which, shot]
        if numbers[2 + SAMPLES, shot] == 0:  # The echoes that leave no room may have been noise.
            for echo in range(ECHOES):
                echoes[echo, 2] -= _FORGETTING
        done[0] = shot + 1
        if _weigh(state, numbers, shot) and math.isfinite(run[_CHANGED_AT]):
            run[_CHANGED_AT], echoes[:] = number, 0
            if _level(state.sums, table, tolerated) > stop_at:
                done[0] = -done[0]
                return
