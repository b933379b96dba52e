"""Choosing each input's range and offset from a sample of its shots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from apdbench.analysis._core import Finding, Shots, concatenate
from apdbench.instrument._link import InputSetup, InstrumentError, ScopeSettings

_SHOTS, _LEAST_SHOTS, _ROUNDS = 64, 16, 24
# Avalanche gain has a long tail, and a run is much longer than the sample.
_PEAK_SIGMAS = 6.0
_MARGIN = 1.1
_WIDEN, _RETREAT = 4.0, 1.5
_LEAST_NOISE_CODES = 1.0
_NOISE_POINTS = 10_000


def _holds(outer: InputSetup, inner: InputSetup) -> bool:
    return abs(inner.offset_v - outer.offset_v) + inner.range_v / 2 <= outer.range_v / 2


class RangeSearch:
    """One input's search: widen until nothing clips, fit, and see that the scope complied."""

    def __init__(self) -> None:
        self._needed: InputSetup | None = None
        self._asked: InputSetup | None = None
        self._fitted = False

    def next_span(self, shots: Shots) -> InputSetup | None:
        """The range and offset to try after these shots, or None to keep the present ones."""
        present = InputSetup(shots.settings["range_v"], shots.settings["offset_v"])
        clipped = bool(shots.clipped().any())
        if self._needed is None and clipped:
            return InputSetup(_WIDEN * present.range_v, present.offset_v)
        if self._needed is not None and self._asked is not None:
            if clipped or not _holds(present, self._needed):
                # The scope may round the range down, or allow this offset only on a wider one.
                self._fitted = True
                self._asked = InputSetup(_RETREAT * self._asked.range_v, self._asked.offset_v)
                return self._asked
            at_narrowest = present.range_v > 3 * self._asked.range_v
            if self._fitted or at_narrowest:
                return None
        self._needed = _needed_span(shots)
        self._asked = InputSetup(_MARGIN * self._needed.range_v, self._needed.offset_v)
        # On a far wider range the ADC's steps hide the signal, and the fit must be repeated.
        self._fitted = present.range_v < 10 * self._asked.range_v
        if _holds(present, self._needed) and present.range_v < _MARGIN * self._asked.range_v:
            return None
        return self._asked


def auto_range(
    acquire: Callable[[int], Shots], apply: Callable[[ScopeSettings], object], *, segmented: bool
) -> Shots:
    """Adjust the inputs until they fit, and return the last sample of shots."""
    searches = {"": RangeSearch(), "reference_": RangeSearch()}
    for _ in range(_ROUNDS):
        parts = [acquire(_SHOTS if segmented else 1)]
        # Single shots are slow, and one is enough to see that a range is too narrow.
        while not (clipping := _clipping(parts[-1])) and sum(map(len, parts)) < _LEAST_SHOTS:
            parts.append(acquire(_LEAST_SHOTS - sum(map(len, parts))))
        sample = concatenate(parts)
        changes: dict[str, Any] = {}
        for (prefix, search), shots in zip(searches.items(), _channels(sample), strict=False):
            if (not clipping or shots.channel in clipping) and (better := search.next_span(shots)):
                changes |= {
                    f"{prefix}range_v": better.range_v,
                    f"{prefix}offset_v": better.offset_v,
                }
        if not changes:
            break
        changes["channel"] = sample.channel
        changes["reference"] = sample.reference and sample.reference.channel
        apply(ScopeSettings(**changes))
    if clipping:
        text = f"{clipping[0]} clips on every range: attenuate the signal"
        raise InstrumentError(text, code="clipped")
    return sample


def _channels(shots: Shots) -> list[Shots]:
    return [shots] if shots.reference is None else [shots, shots.reference]


def _clipping(shots: Shots) -> list[str]:
    return [each.channel for each in _channels(shots) if each.clipped().any()]


def _needed_span(shots: Shots) -> InputSetup:
    extremes = np.array([shots.codes.min(axis=1), shots.codes.max(axis=1)], dtype=np.float64)
    bottoms, tops = np.sort(extremes * shots.scale + shots.offset, axis=0)
    step_v = shots.settings["range_v"] / 250
    high = max(tops.max(), tops.mean() + _PEAK_SIGMAS * tops.std()) + step_v
    low = min(bottoms.min(), bottoms.mean() - _PEAK_SIGMAS * bottoms.std()) - step_v
    level_v = shots.settings["trigger_level_v"]
    if shots.channel == f"CH{shots.settings['trigger_source']}" and level_v is not None:
        low, high = min(low, level_v), max(high, level_v)
    return InputSetup(float(high - low), float(high + low) / 2)


def coarse_noise_warning(shots: Shots) -> Finding | None:
    codes = shots.codes[:, :_NOISE_POINTS]
    levels = np.unique(codes).astype(np.float64)
    step = np.diff(levels).min() if len(levels) > 1 else np.inf
    # The lower quartile over time, so that the pulse does not count as noise.
    noise_codes = float(np.quantile(codes.std(axis=0), 0.25) / step)
    if len(shots) < 2 or noise_codes >= _LEAST_NOISE_CODES:
        return None
    return Finding(
        f"the noise on {shots.channel} is only {noise_codes:.2g} ADC codes rms on the range that "
        "holds the pulses, so quantisation adds to it: attenuate the light or use more bits",
        "coarse-adc",
        noise_codes=noise_codes,
    )
