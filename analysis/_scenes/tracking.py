"""A threshold that follows the noise, and interference taken out as it comes and goes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from apdbench.analysis._core import (
    Finding,
    Floats,
    Integers,
    Method,
    ReceiverModel,
    Shots,
    format_quantity,
)
from apdbench.analysis._correlators import DelayBank, Design, signal_correlators
from apdbench.analysis._kernel import (
    LOUD,
    Followed,
    NoiseFollower,
    Processed,
    process_batch,
    spanned,
)
from apdbench.analysis._scenes.lines import (
    LINE_SHOTS,
    find_lines,
    heights_of,
    remove_lines,
    variance_left,
)
from apdbench.analysis._statistics import with_gain_law

# Thresholds are computed this far apart in ln(variance), and are smooth between.
_NODES = 0.1
# Of noise that has fallen, this share is taken to be avalanches, whose tails are then heaviest.
_HEAVIEST_SHARE = 0.3
# M and F for a diode whose law is unknown: a good silicon one's, whose tail is the heaviest.
_HEAVY_LAW = (100.0, 4.0)
# While the noise is loud, lines are looked for at doubling intervals up to this many shots.
_LONGEST_WAIT = 512
# Chance moves the threshold now and then, for fewer shots than this.
_BRIEF = 200


@dataclass(frozen=True, eq=False)
class Tracked:
    """Successive shots, less any interference, with each method's results and their noise."""

    shots: Shots
    found: Mapping[Method, Processed]
    noise: Followed
    thresholds: Floats


@dataclass(frozen=True)
class _Move:
    """Shots with another threshold than the design's, and whether that decided any of them."""

    first_shot: int
    last_shot: int
    lowest: float
    highest: float
    decided: bool

    def after(self, earlier: "_Move | None") -> "_Move":
        if earlier is None:
            return self
        lowest, highest = min(earlier.lowest, self.lowest), max(earlier.highest, self.highest)
        decided = earlier.decided or self.decided
        return _Move(earlier.first_shot, self.last_shot, lowest, highest, decided)


class Tracker:
    """Processes a run. Each shot's threshold rests on the shots before it, whatever the batches.

    Attributes:
        threshold: The chosen design's, for the latest shot.
        doubt: The relative error of the calibration's variance; 0 if only its model gives that.
    """

    def __init__(
        self, chosen: Design, designs: Mapping[Method, Design], threads: int | None, *, fixed: bool
    ) -> None:
        self._chosen, self._designs, self._threads, self._fixed = chosen, designs, threads, fixed
        self._model, self._signal = chosen.calibration.model, signal_correlators(chosen)
        self._follower = NoiseFollower(self._signal.detector)
        self.threshold, self.doubt = chosen.threshold, self._follower.doubt
        self._shots, self._wait, self._next_look = 0, LINE_SHOTS, math.inf
        self._latest, self._lines, self._left = np.empty((0, 0)), tuple[float, ...](), 1.0
        self._nodes: dict[tuple[Method, int], float] = {}
        self._moved: _Move | None = None
        self._latest_move: _Move | None = None
        self._removed: dict[str, Any] = {}

    def add(self, shots: Shots) -> Iterator[Tracked]:
        begin = 0
        while begin < len(shots):
            end = int(min(len(shots), begin + self._next_look - self._shots))
            raw = part = shots if end - begin == len(shots) else shots[begin:end]
            if self._lines:
                part = remove_lines(
                    raw, self._lines, self._model, math.ceil(self._signal.bank.window.width)
                )
            found = process_batch(part, self._chosen, self._threads)
            stop_at = math.inf if self._fixed else 0.0 if self._lines else LOUD
            noise = self._follower.follow(part, found, stop_at)
            if (count := len(noise.levels)) < len(part):
                raw, part, found = raw[:count], part[:count], found.of(slice(count))
            tracked = self._thresholded(part, found, noise)
            self._shots, begin = self._shots + count, begin + count
            if not self._fixed:
                self._look_for_lines(raw, found, noise)
            yield tracked

    def findings(self) -> Iterator[Finding]:
        if removed := self._removed:
            where = " and ".join(
                format_quantity(each, "Hz", 3) for each in removed["frequencies_hz"]
            )
            text = f"interference at {where} was taken out: find its source, as weak pulses suffer"
            yield spanned(text, "interference", ongoing=bool(self._lines), **removed)
        latest, moved = self._latest_move, self._moved
        ongoing = latest is not None and latest.last_shot == self._shots - 1
        if latest and ongoing:
            moved = latest.after(moved)
        if moved:
            text = (
                f"the threshold followed the noise, between {moved.lowest:.3g} and "
                f"{moved.highest:.3g} in place of {self._chosen.threshold:.3g}"
            )
            figures = {name: value for name, value in vars(moved).items() if name != "decided"}
            yield spanned(text, "threshold-moved", "fixed_threshold", ongoing=ongoing, **figures)

    def _thresholded(self, shots: Shots, first: Processed, noise: Followed) -> Tracked:
        levels, found = np.ones(len(shots)) if self._fixed else noise.levels / self._left, {}
        # Without records of noise, the calibration's may be only an upper limit.
        if self._lines or not self.doubt:
            levels = np.where((levels < 1) | (noise.levels == 1), 1.0, levels)
        rows = np.flatnonzero((levels != 1) | bool(self._lines))
        thresholds = np.full(len(shots), self._chosen.threshold)
        for method, design in self._designs.items():
            each = first if design is self._chosen else process_batch(shots, design, self._threads)
            found[method] = each
            if rows.size:
                moved = self._thresholds(design, levels[rows]) * math.sqrt(self._left)
                self._process_again(shots, design, each, rows, moved, levels[rows])
                thresholds[rows] = moved if design is self._chosen else thresholds[rows]
        self.threshold = float(thresholds[-1])
        if rows.size:
            self._note_moves(rows, thresholds, first.results.statistic)
        return Tracked(shots, found, noise._replace(levels=levels), thresholds)

    def _note_moves(self, rows: Integers, thresholds: Floats, statistic: Floats) -> None:
        decided = (statistic > thresholds) != (statistic > self._chosen.threshold)
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            first, last = self._shots + int(run[0]), self._shots + int(run[-1])
            lowest, highest = float(thresholds[run].min()), float(thresholds[run].max())
            move = _Move(first, last, lowest, highest, bool(decided[run].any()))
            if self._latest_move and self._latest_move.last_shot == first - 1:
                move = move.after(self._latest_move)
            self._latest_move = move
            if move.decided or last - move.first_shot >= _BRIEF:
                self._moved = move.after(self._moved)

    def _process_again(
        self,
        shots: Shots,
        design: Design,
        found: Processed,
        rows: Integers,
        thresholds: Floats,
        levels: Floats,
    ) -> None:
        """Change ``found`` where another threshold may give another result or flag."""
        results = found.results
        passes = results.statistic[rows] > thresholds
        again = (passes != results.detected[rows]) | (results.flags[rows] != 0)
        if again.any():
            found.update(
                rows[again],
                process_batch(shots[rows[again]], design, self._threads, thresholds[again]),
            )
        bank = signal_correlators(design).bank
        dark, shot = _delay_variances(bank)
        pulses = results.level[rows]
        share = np.interp(
            np.log(np.maximum(pulses, 1e-30)),
            np.log(bank.levels),
            dark / (dark + bank.levels * shot),
        )
        results.delay_stderr_s[rows] *= np.sqrt(1 + share * (levels - 1))

    def _thresholds(self, design: Design, levels: Floats) -> Floats:
        scaled = design.threshold + abs(design.threshold) * (np.sqrt(levels) - 1)
        # Where the size of an avalanche is unknown, so are the tails that more of them would give.
        if design.calibration.effective_photoelectrons.value is None:
            return np.asarray(scaled)
        places, detector = np.log(levels) / _NODES, signal_correlators(design).detector
        nodes = [int(node) for node in np.union1d(np.floor(places), np.ceil(places))]
        for node in nodes:
            if (design.method, node) not in self._nodes:
                model = self._with_noise(math.exp(node * _NODES))
                self._nodes[design.method, node] = detector.threshold_for(model)
        modelled = np.interp(places, nodes, [self._nodes[design.method, node] for node in nodes])
        # The design's own may rest on recorded noise with heavier tails than any model's.
        highest = np.where(levels > 1, np.inf, design.threshold)
        return np.asarray(np.clip(modelled, scaled, highest))

    def _with_noise(self, level: float) -> ReceiverModel:
        """The change is put down to background light, which asks for the highest threshold."""
        model, per_rate = self._model, self._follower.per_rate
        if self._chosen.calibration.excess_noise.value is None:
            gain, excess = _HEAVY_LAW
            per_rate *= model.excess_noise / excess
            model = with_gain_law(
                model, model.counts.sum() * excess / model.excess_noise, gain, excess
            )
        avalanches = model.dark_rate_hz * per_rate + level - 1
        if avalanches >= 0:
            return replace(model, dark_rate_hz=avalanches / per_rate)
        thermal = (1 - _HEAVIEST_SHARE) * level / (1 - model.dark_rate_hz * per_rate)
        return replace(
            model,
            dark_rate_hz=_HEAVIEST_SHARE * level / per_rate,
            noise_autocovariance=thermal * model.noise_autocovariance,
        )

    def _look_for_lines(self, raw: Shots, found: Processed, noise: Followed) -> None:
        if self._lines:
            self._removed["last_shot"] = self._shots - 1
        if noise.changed:  # The shots that showed the change are the ones to look at.
            self._wait, self._next_look = LINE_SHOTS // 2, self._shots
        latest = raw[-LINE_SHOTS:]
        length = latest.points if latest.lengths is None else int(latest.lengths.min())
        heights = heights_of(latest, self._model)[:, :length]
        if len(self._latest) and len(latest) < LINE_SHOTS:
            length = min(length, self._latest.shape[1])
            heights = np.vstack([self._latest[:, :length], heights[:, :length]])
        self._latest = heights[-LINE_SHOTS:]
        if self._shots < self._next_look:
            return
        heights = self._latest[np.isfinite(self._latest).all(axis=1)]
        lines = (
            find_lines(heights, self._model)
            if min(heights.shape) > LINE_SHOTS // 2
            else self._lines
        )
        if len(lines) != len(self._lines):
            self._follower.restart()
            self._wait = LINE_SHOTS
        gate = int(found.gate[0][-1]), int(found.gate[1][-1])
        self._lines = lines
        self._left = variance_left(self._signal.detector, raw.points, gate, lines) if lines else 1.0
        if lines:
            self._removed = {"first_shot": self._shots, "last_shot": self._shots} | self._removed
            self._removed["frequencies_hz"] = [line / raw.dt_s for line in lines]
        self._wait = min(2 * self._wait, _LONGEST_WAIT)
        loud = lines or noise.changed or noise.levels[-1] > LOUD
        self._next_look = self._shots + self._wait if loud else math.inf


@lru_cache(maxsize=8)
def _delay_variances(bank: DelayBank) -> tuple[Floats, Floats]:
    """At each of its levels: from the noise without a pulse, and for each unit of level."""
    dark, shot = bank.window.covariances(bank.delay_weights, bank.delay_weights)
    return dark.mean(axis=-1), shot.mean(axis=-1)
