"""One channel of a calibration's own shots, cut around each pulse, to try timing weights on.

Units are the window's: samples, and the calibration pulse's peak.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from apdbench.analysis._core import Booleans, Floats, Integers, Shots
from apdbench.analysis._correlators.delay import (
    BANK_OCTAVES,
    DelayBank,
    PulseWindow,
    TimingWeights,
    best_edge,
    convolve_rows,
    matched,
)
from apdbench.analysis._correlators.learning.locked import locked_sines
from apdbench.analysis._correlators.learning.scatter import robust_sigma

# Arrivals are sought this many rise times each way, on steps that widen by this share each. They
# start at a sixteenth of the rise, as the kernel's phases do.
_REACH, _WIDENING, _STEPS_PER_RISE = 5, 0.15, 16
# Of the shots. A tap that more of them lack teaches only how it was filled in, and at the record's
# end that betrays the pulse's place.
_UNCLIPPED, _IN_RECORD = 0.9, 0.99
_FREE_RUNNING = 0.2  # In samples. Trigger offsets spread evenly over one have a deviation of 0.29.
#: Of the signal's arrival and the reference's, in the delay.
SIGNS = (1, -1)
# Shots whose shape the model doubts are sound if they are as common as this. Then the flag's limit
# moves out to this many of their own robust deviations.
_COMMON, _DISTORTION_SIGMAS = 0.1, 5


class OwnRecords:
    """Whole records, and where the mean pulse fits each best."""

    def __init__(self, shots: Shots, bank: DelayBank) -> None:
        self.bank, window, model = bank, bank.window, bank.window.model
        heights = model.polarity * shots.values() - model.pickup_on(shots.t0_s, shots.points)
        lengths = np.full(len(shots), shots.points) if shots.lengths is None else shots.lengths
        low, high = shots.clip_codes or (-math.inf, math.inf)
        self._usable = (shots.codes > low) & (shots.codes < high) & np.isfinite(heights)
        self._usable &= np.arange(shots.points) < lengths[:, None]
        held = np.minimum(np.arange(shots.points), lengths[:, None] - 1)
        self.heights = np.nan_to_num(np.take_along_axis(heights, held, 1)) / window.peak
        offsets_s = 0.0 if shots.start_offsets_s is None else shots.start_offsets_s
        self.starts = np.zeros(len(shots)) + (shots.t0_s + offsets_s) / shots.dt_s

        shape = window.height(window.times)
        shape -= shape.mean(axis=1, keepdims=True)
        shape /= math.sqrt(max(window.covariances(shape, shape)[0].mean(), 1e-30))
        ends = window.before, window.taps - 1 - window.before
        padded = np.pad(self.heights - self.heights[:, :1], ((0, 0), ends), "edge")
        fits = convolve_rows(padded.astype(np.float32), shape[0, ::-1].astype(np.float32))
        self._fits = fits[:, window.taps - 1 :][:, : shots.points]

    def peaks(self, near: Floats | None = None, within: float = 0.0) -> tuple[Integers, Floats]:
        """The best fit's sample and its height over the noise, at times ``within`` of ``near``."""
        fits = self._fits
        if near is not None:
            away = np.abs(np.arange(fits.shape[1]) - (near - self.starts)[:, None])
            fits = np.where(away <= within, fits, -np.inf)
        return fits.argmax(axis=1), fits.max(axis=1).astype(np.float64)

    def pulses(self, shots: Booleans, peaks: Integers) -> OwnPulses:
        """Cut twice: around the peaks, and then around the matched filter's arrivals."""
        rows, window = np.flatnonzero(shots), self.bank.window
        rough = self._cut(rows, peaks[shots].astype(np.float64))
        arrivals = peaks[shots] + rough.arrivals(matched(window))
        pulses = self._cut(rows, arrivals)
        # The front's time is the surer where tails vary.
        front = (
            pulses.arrivals(best_edge(window, "constant-fraction", 1.0).weights) - pulses.guesses
        )
        arrivals = min(arrivals, arrivals + front - np.median(front), key=robust_sigma)
        heights = self.heights[rows] / pulses.levels.mean()
        on_grid = robust_sigma(arrivals) < 1 and float(self.starts.std()) < _FREE_RUNNING
        return replace(pulses, locked=locked_sines(window, heights, arrivals), on_grid=on_grid)

    def _cut(self, shots: Integers, arrivals: Floats) -> OwnPulses:
        """As in the kernel, missing and clipped samples are those of the best fit to the rest."""
        window, anchors = self.bank.window, np.rint(arrivals).astype(np.int64)
        margin = _margin(window)
        times = np.arange(window.taps + 2 * margin) - window.before - margin
        at = anchors[:, None] + times
        inside = np.clip(at, 0, self.heights.shape[1] - 1)
        rows = self.heights[shots[:, None], inside]
        known = self._usable[shots[:, None], inside] & (at == inside)
        offsets, kinds = np.unique(np.round(arrivals - anchors, 2), return_inverse=True)
        shapes = window.height(times - offsets[:, None])[kinds]
        counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
        rows -= (known * rows).sum(axis=1, keepdims=True) / counts
        shapes -= (known * shapes).sum(axis=1, keepdims=True) / counts
        levels = (known * rows * shapes).sum(axis=1) / ((known * shapes**2).sum(axis=1) + 1e-9)
        held = (at == inside).mean(axis=0)
        held[1:-1] = np.minimum(held[:-2], held[2:])
        recorded = (held > _IN_RECORD) & (known.mean(axis=0) > _UNCLIPPED)
        return OwnPulses(
            bank=self.bank,
            rows=np.where(known, rows, levels[:, None] * shapes).astype(np.float32),
            anchors=self.starts[shots] + anchors,
            levels=np.maximum(levels, 1e-9),
            guesses=arrivals - anchors,
            recorded=recorded[margin:-margin],
            locked=np.zeros((0, window.taps)),
        )


@dataclass(frozen=True, eq=False)
class OwnPulses:
    """Arrivals count from each row's anchor, which is at the time ``anchors`` after the trigger.

    Attributes:
        bank: The model's.
        guesses: Where the search for each arrival starts.
        recorded: Which taps nearly every shot has a true sample for.
        locked: As `locked_sines` gives them.
        on_grid: Whether the pulses may all fall alike between the samples.
        shot_share: Of the model's shot noise, which they bear out.
    """

    bank: DelayBank
    rows: np.ndarray
    anchors: Floats
    levels: Floats
    guesses: Floats
    recorded: Booleans
    locked: Floats
    on_grid: bool = False
    shot_share: float = 1.0

    def __getitem__(self, shots: Integers | Booleans) -> OwnPulses:
        names = "rows", "anchors", "levels", "guesses"
        return replace(self, **{name: getattr(self, name)[shots] for name in names})

    @cached_property
    def octaves(self) -> Integers:
        """Each shot's row of the bank."""
        nearest = np.rint(np.log2(self.levels / self.bank.level))
        return np.asarray(np.clip(nearest, -BANK_OCTAVES, BANK_OCTAVES) + BANK_OCTAVES, np.int64)

    @cached_property
    def model_arrivals(self) -> Floats:
        arrivals = np.empty(len(self.rows))
        for octave in np.unique(self.octaves):
            alike = self.octaves == octave
            arrivals[alike] = self[alike].arrivals(self.bank.fit_weights[octave])
        return arrivals

    def arrivals(self, weights: Floats, offsets: Floats | float = 0.0) -> Floats:
        """The nearest fall through zero of weights (phases, taps), or else the search's end."""
        window = self.bank.window
        steps = _steps(window)
        values = self.rows @ self._placed(weights, steps).T
        values -= np.broadcast_to(offsets, window.phases)[steps % window.phases]
        shots, early = np.arange(len(values)), values > 0
        start = np.searchsorted(steps[:-1], self.guesses * window.phases)
        onward = early[shots, start]
        ahead = np.arange(len(steps) - 1) >= start[:, None]
        falls = early[:, :-1] & ~early[:, 1:] & (ahead == onward[:, None])
        at = np.where(onward, falls.argmax(axis=1), len(steps) - 2 - falls[:, ::-1].argmax(axis=1))
        found, before, after = falls[shots, at], values[shots, at], values[shots, at + 1]
        roots = steps[at] + np.diff(steps)[at] * before / np.where(found, before - after, 1)
        ends = np.where(onward, steps[-1], steps[0])
        return np.asarray(np.where(found, roots, ends) / window.phases)

    def timed(self, by: TimingWeights) -> Floats:
        begun = self if by.start is None else replace(self, guesses=self.arrivals(by.start))
        return begun.arrivals(by.weights, by.offsets)

    def responses(self, weights: Floats, arrivals: Floats) -> tuple[Floats, Floats]:
        """Of weights (sets, phases, taps) at the arrivals, and their fall in one sample."""
        window = self.bank.window
        steps = _steps(window)
        at = np.clip(np.searchsorted(steps, arrivals * window.phases), 1, len(steps) - 1)
        ends = np.empty((2, len(arrivals), len(weights)))
        for late in np.unique(at):
            placed = self._placed(weights, steps[late - 1 : late + 1]).transpose(1, 2, 0)
            ends[:, at == late] = self.rows[at == late] @ placed
        falls = (ends[0] - ends[1]) / (steps[at] - steps[at - 1])[:, None] * window.phases
        return ends[0] - falls * (arrivals - steps[at - 1] / window.phases)[:, None], falls

    def differentiated(self) -> OwnPulses:
        """The rows' slopes, as those of band-limited signals."""
        points = self.rows.shape[1]
        turns = (1j * np.pi * np.arange(points + 1) / points).astype(np.complex64)
        mirrored = fft.rfft(np.hstack([self.rows, self.rows[:, ::-1]]))
        return replace(self, rows=fft.irfft(mirrored * turns)[:, :points])

    def variances(self, weights: Floats) -> Floats:
        """Of each arrival by these weights: in the dark and from shot noise, shape (2, shots)."""
        dark, shot = (each.mean() for each in self.bank.window.covariances(weights, weights))
        return np.maximum([dark / self.levels**2, self.shot_share * shot / self.levels], 1e-30)

    def slope_error(self, weights: Floats) -> float:
        """The rms share of a move of the pulse that weights (phases, taps) add or miss."""
        return float(np.linalg.norm(self.locked @ weights[0]))

    @cached_property
    def usual_distortions(self) -> tuple[float, float]:
        """As `DelayBank` takes them: zero for a test that the model's limit suits."""
        bank, tests = self.bank, np.empty((len(self.rows), 2))
        for octave in np.unique(self.octaves):
            alike = self.octaves == octave
            weights = bank.distortion_weights[:, octave]
            tests[alike] = self[alike].responses(weights, self.guesses[alike])[0]
        limits = bank.at_octaves(bank.distortion_limits.mean(-1).T) / bank.levels[:, None]
        tests /= self.levels[:, None]
        common = (np.abs(tests) > limits[self.octaves]).mean(axis=0) > _COMMON
        width, echo = (abs(np.median(t)) + _DISTORTION_SIGMAS * robust_sigma(t) for t in tests.T)
        return float(width) if common[0] else 0.0, float(echo) if common[1] else 0.0

    def _placed(self, weights: Floats, steps: Integers) -> np.ndarray:
        """Weights (..., phases, taps) laid along a row for each step: (..., steps, samples)."""
        window = self.bank.window
        placed = np.zeros((*weights.shape[:-2], len(steps), self.rows.shape[1]), np.float32)
        taps = (_margin(window) + steps // window.phases)[:, None] + np.arange(window.taps)
        placed[..., np.arange(len(steps))[:, None], taps] = weights[..., steps % window.phases, :]
        return placed


def delays_of(channels: Sequence[OwnPulses], arrivals: Sequence[Floats]) -> Floats:
    """The signal's arrivals after the reference's, or after the trigger."""
    times = [pulses.anchors + each for pulses, each in zip(channels, arrivals, strict=True)]
    return np.asarray(np.dot(SIGNS[: len(times)], times))


def _margin(window: PulseWindow) -> int:
    return math.ceil(_REACH * window.rise) + 1


def _steps(window: PulseWindow) -> Integers:
    """In phases from the anchor."""
    unit = max(window.rise * window.phases / _STEPS_PER_RISE, 1) / _WIDENING
    reach = _margin(window) * window.phases
    widest = math.asinh(reach / unit)
    half = np.rint(unit * np.sinh(np.linspace(0, widest, math.ceil(widest / _WIDENING) + 1)))
    return np.unique([-half, half]).astype(np.int64)
