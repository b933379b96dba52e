"""Whether the shots are what the design expects, and if they are not, why."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from apdbench.analysis._core import (
    Booleans,
    Finding,
    Flag,
    Floats,
    Integers,
    Returns,
    ShotResults,
    Shots,
)
from apdbench.analysis._correlators import Design, signal_correlators
from apdbench.analysis._kernel import (
    DOUBT_SIGMAS,
    Episodes,
    Followed,
    Processed,
    measure_channel,
    spanned,
)

# Tests take every shot at first, and in the end one in so many, by their cost.
_ALL_OF_FIRST, _CHEAP_EVERY, _SEARCH_EVERY, _SHAPE_EVERY = 2048, 15, 61, 251
# The variances, over the calibration's, that are looked for. Half such a change is tolerated.
_MORE_NOISE, _LESS_NOISE, _MISFIT = 1.1**2, 0.7**2, 4.0
# One shot's variance counts as at most this many times the one looked for: tails are heavy.
_LARGEST_RATIO = 3.0
# A pulse of either sign has side lobes of the other.
_OVER_SIDE_LOBES = 1.5
# Smaller changes of the level, and of the share of misses, hardly matter to the design.
_LEVEL_TOLERANCE, _MISS_TOLERANCE = 0.1, 0.1
# Where more are missed, the pulses that are seen are the larger ones.
_FAIR_MISSES = 0.05
# Any flag but this one leaves a shot's level and shape in doubt.
_SHAPE_FLAG = Flag.DISTORTED.value
# A misfit within this factor of the change in the noise's variance is due to that.
_LIKE_THE_NOISE = 1.6
# Enough of the calibration's own shots to give their misfit to 10 %.
_OWN_SHOTS = 300
# A cause may be recognised this many shots after its symptoms.
_NOTICED_WITHIN = 64
_MISSES = ("no-light", "pulses-missed", "level-changed", "calibration-mismatch")
_FLAGS = ("distorted", "ambiguous", "unresolved", "gate-edge", "truncated", "flagged-included")
_SYMPTOMS = {
    "opposite-polarity": (
        *_MISSES,
        *_FLAGS,
        "outside-gate",
        "noise-changed",
        "threshold-moved",
        "drift",
    ),
    "outside-gate": (*_MISSES, "gate-edge"),
    "interference": ("threshold-moved", "noise-changed", "ambiguous"),
    "no-light": _MISSES[1:],
    "pulses-missed": _MISSES[2:],
    "calibration-mismatch": ("level-changed", "distorted"),
}
_TEXTS = {
    "opposite-polarity": "the pulses point the other way than the calibration's: undo the "
    "inversion, or calibrate with these shots",
    "outside-gate": "the gate is empty but there is a pulse outside it: move or widen the gate",
    "no-light": "no pulse is seen: check the laser, the shutter, the bias and the record's start",
    "pulses-missed": "{share:.0%} of pulses are detected, not {expected:.0%}: check the light",
    "noise-changed": "the shots have {ratio:.2g} times the calibration's noise, so the design's "
    "figures do not hold: calibrate again with this vertical range and background light",
    "calibration-mismatch": "the pulses' shapes scatter {ratio:.2g} times as much as predicted, so "
    "standard errors and levels are wrong: calibrate again with this receiver and bias, or fit "
    "several returns",
    "level-changed": "the pulses are {ratio:.2f} times the expected size: check the light and the "
    "bias, or design for this level",
}
_SETTINGS = {"outside-gate": "gate_s", "level-changed": "level"}


class Watch:
    def __init__(self, design: Design, doubt: float) -> None:
        self._design, self._shots = design, 0
        self._episodes: defaultdict[str, Episodes] = defaultdict(Episodes)
        margin = 1 + 2 * DOUBT_SIGMAS * doubt
        self._noises = {"more noise": _MORE_NOISE * margin}
        if doubt:  # Else the model's noise may be only an upper limit.
            self._noises["less noise"] = _LESS_NOISE / margin
        bank = signal_correlators(design).bank
        tests = bank.distortion_weights
        self._shape_variances = bank.window.covariances(tests, tests)
        charges = design.calibration.charges
        mean = np.average(charges.x, weights=charges.y)
        scatter = math.sqrt(np.average((charges.x / mean - 1) ** 2, weights=charges.y))
        # A change counts if it is beyond the scatter of the calibration's own pulses, too.
        self._level_tolerance = math.log1p(
            max(_LEVEL_TOLERANCE, scatter / min(design.level, 1) ** 0.5)
        )

    def add(self, shots: Shots, found: Processed, noise: Followed) -> None:
        design, results, before = self._design, found.results, self._shots
        self._shots += len(shots)
        rows = np.flatnonzero(noise.freedom)
        self._test_variance(self._noises, before + rows, noise.ratios[rows], noise.freedom[rows])

        rows = self._sample(before, _CHEAP_EVERY)
        missed = np.where(np.isnan(results.statistic[rows]), np.nan, ~results.detected[rows])
        self._test_share("missed", before + rows, missed, design.miss_probability)
        if design.miss_probability < _FAIR_MISSES:
            ratios = _sound_levels(results, rows) / design.level
            excess = np.log(ratios) / self._level_tolerance
            for name, sign in (("brighter", 1), ("dimmer", -1)):
                self._episodes[name].add(
                    before + rows, np.clip(sign * excess - 1, -1, 1) / 2, ratios
                )

        rows = self._sample(before, _SEARCH_EVERY)
        doubtful = ~results.detected[rows] | (results.flags[rows] != 0)
        self._look_elsewhere(before + rows, shots, rows, doubtful, results.detected[rows])

        rows = self._sample(before, _SHAPE_EVERY)
        rows = rows[np.isfinite(_sound_levels(results, rows))]
        if rows.size and design.calibration.effective_photoelectrons.value is not None:
            misfit = self._misfit(shots[rows], found.arrivals[rows], results.level[rows])
            misfit /= self._usual_misfit
            self._test_variance({"rough": _MISFIT, "smooth": 1 / _MISFIT}, before + rows, misfit, 1)

    def _sample(self, before: int, every: int) -> Integers:
        """The rows of the latest batch that are tested: all at first, then ever fewer."""
        parts, start = [], before
        while start < self._shots:
            doublings = (start // _ALL_OF_FIRST).bit_length()
            # Odd strides do not lock onto a pattern of two or four shots.
            stride = min(2 * 2**doublings - 1, every)
            stop = self._shots if stride == every else min(_ALL_OF_FIRST << doublings, self._shots)
            parts.append(np.arange(start + -start % stride, stop, stride))
            start = stop
        return np.asarray(np.concatenate(parts) - before)

    def findings(self, others: Iterable[Finding]) -> list[Finding]:
        """Its own and the ``others``, less those that are only symptoms of another."""
        found = [*self._findings(), *others]
        return [each for each in found if not any(_explains(cause, each) for cause in found)]

    def _test_variance(
        self, sought: dict[str, float], numbers: Integers, ratios: Floats, freedom: Floats | float
    ) -> None:
        for name, ratio in sought.items():
            limited = np.minimum(ratios, _LARGEST_RATIO * max(ratio, 1))
            scores = freedom / 2 * (limited * (1 - 1 / ratio) - math.log(ratio))
            self._episodes[name].add(numbers, scores, ratios)

    def _test_share(self, name: str, numbers: Integers, happened: Floats, usual: float) -> None:
        sound, faulty = usual + _MISS_TOLERANCE / 2, usual + 2 * _MISS_TOLERANCE
        if faulty < 1:
            odds = math.log(faulty / sound), math.log((1 - faulty) / (1 - sound))
            self._episodes[name].add(numbers, np.where(happened == 1, *odds), happened)

    def _look_elsewhere(
        self,
        numbers: Integers,
        shots: Shots,
        rows: Integers,
        doubtful: Booleans,
        detected: Booleans,
    ) -> None:
        """Search the whole of the ``doubtful`` shots, as they are and upside down."""
        outside, flipped = np.zeros((2, len(rows)))
        if doubtful.any():
            some, signal = shots[rows[doubtful]], signal_correlators(self._design)
            upright = measure_channel(some, signal, None, 1).results
            inverse = measure_channel(replace(some, scale=-some.scale), signal, None, 1).results
            outside[doubtful] = upright.detected & ~detected[doubtful]
            flipped[doubtful] = inverse.detected & (
                inverse.statistic > _OVER_SIDE_LOBES * upright.statistic
            )
        self._test_share("outside", numbers, outside, 0.0)
        self._test_share("flipped", numbers, flipped, 0.0)

    @cached_property
    def _usual_misfit(self) -> float:
        """Real pulses may differ from the model in the calibration itself."""
        if (own := self._design.calibration.shots) is None:
            return 1.0
        own = replace(own, reference=None)[:_OWN_SHOTS]
        found = measure_channel(own, signal_correlators(self._design), None, 1)
        rows = np.flatnonzero(np.isfinite(_sound_levels(found.results, np.arange(len(own)))))
        misfits = self._misfit(own[rows], found.arrivals[rows], found.results.level[rows])
        if not (misfits := misfits[np.isfinite(misfits)]).size:
            return 1.0
        # The median of half a χ² of two degrees of freedom is ln 2.
        return max(float(np.median(misfits)) / math.log(2), 1.0)

    def _misfit(self, shots: Shots, arrivals: Floats, levels: Floats) -> Floats:
        """The squares of the tests of each pulse's shape, over what the model gives them.

        They are blind to the level and the delay, and so to what the target does.
        """
        bank, model = signal_correlators(self._design).bank, self._design.calibration.model
        window = bank.window
        whole, phase = np.divmod(np.rint(arrivals * window.phases).astype(np.intp), window.phases)
        octave = np.abs(np.log(levels[:, None] / bank.levels)).argmin(axis=1)
        samples = whole[:, None] - window.before + np.arange(window.taps)
        length = shots.points if shots.lengths is None else shots.lengths
        inside = (samples[:, 0] >= 0) & (samples[:, -1] < length)
        samples = samples.clip(0, shots.points - 1)
        heights = (
            model.polarity * shots.scale * np.take_along_axis(shots.codes, samples, 1).astype(float)
        )
        heights = (heights - model.pickup_on(shots.t0_s, shots.points)[samples]) / window.peak
        tests = (bank.distortion_weights[:, octave, phase] * heights).sum(axis=-1)
        dark, shot = (each[:, octave, phase] for each in self._shape_variances)
        return np.where(inside, (tests**2 / (dark + levels * shot)).mean(axis=0), np.nan)

    def _findings(self) -> Iterator[Finding]:
        sizes = {name: each.size for name, each in self._episodes.items() if each}
        if "flipped" in sizes:
            yield self._told("flipped", "opposite-polarity")
        if "missed" in sizes:
            share, expected = 1 - sizes["missed"], 1 - self._design.miss_probability
            if "outside" in sizes and self._design.gate_s is not None:
                yield self._told("outside", "outside-gate")
            code = "no-light" if share <= 2 * self._design.pfa + _FAIR_MISSES else "pulses-missed"
            yield self._told("missed", code, share=share, expected=expected)
        for shape, noise in (("rough", "more noise"), ("smooth", "less noise")):
            if noise in sizes:
                yield self._told(noise, "noise-changed", ratio=math.sqrt(sizes[noise]))
            misfit, noisier = (abs(math.log(sizes.get(name) or 1)) for name in (shape, noise))
            if misfit > noisier + math.log(_LIKE_THE_NOISE):
                yield self._told(shape, "calibration-mismatch", ratio=math.sqrt(sizes[shape]))
        for name in ("brighter", "dimmer"):
            if name in sizes:
                yield self._told(name, "level-changed", ratio=sizes[name])

    def _told(self, name: str, code: str, **figures: float) -> Finding:
        text, span = _TEXTS[code].format(**figures), self._episodes[name].span
        return spanned(text, code, _SETTINGS.get(code), **span, **figures)


def _sound_levels(results: ShotResults, rows: Integers) -> Floats:
    """Of the shots that hold one pulse like the calibration's, and else NaN."""
    sound = results.flags[rows] | _SHAPE_FLAG == _SHAPE_FLAG
    if isinstance(results, Returns):
        sound &= np.isnan(results.levels[rows, 1])
    return np.where(sound, results.level[rows], np.nan)


def _explains(cause: Finding, symptom: Finding) -> bool:
    """Whether it is the kind that follows from the cause, and lies mostly within its shots."""
    if symptom.code not in _SYMPTOMS.get(cause.code, ()):
        return False
    first, last = cause.figures["first_shot"], cause.figures["last_shot"]
    first -= _NOTICED_WITHIN
    start, end = symptom.figures.get("first_shot", first), symptom.figures.get("last_shot", last)
    return bool(2 * (min(last, end) - max(first, start)) >= end - start)
