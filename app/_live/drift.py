"""Noticing that the bench no longer matches its calibration."""

import math
from collections import deque

import numpy as np

from apdbench.analysis._core import Floats, ShotResults, Shots
from apdbench.analysis._correlators import Design
from apdbench.analysis._kernel import pickup
from apdbench.analysis._statistics import share_interval

WATCHED_SHOTS = 1000
_FEWEST_SHOTS = 30
_LEVEL_TOLERANCE, _NOISE_TOLERANCE, _DETECTION_TOLERANCE, _SIGMAS = 1.1, 1.25, 0.1, 5.0
_STRETCH, _STRETCHES_FROM_BATCH, _FEWEST_STRETCHES, _KEPT_STRETCHES = 16, 1000, 1000, 4000


class DriftWatch:
    """Compares the latest shots' pulse energy, detection rate and noise with the design's."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._variances: deque[float] = deque(maxlen=_KEPT_STRETCHES)
        records = design.calibration.model.noise_records
        known = np.empty(0) if records is None else _stretch_variances(records[:200])
        self._quiet = _quiet_rms(known) if len(known) >= _FEWEST_STRETCHES else 0.0

    def add(self, shots: Shots) -> None:
        model = self._design.calibration.model
        some = shots[: max(1, _STRETCHES_FROM_BATCH * _STRETCH // shots.points)]
        length = some.points if some.lengths is None else int(some.lengths.min())
        if not self._quiet or length < _STRETCH:
            return
        heights = model.polarity * some.values() - pickup(model, some.t0_s, some.points)
        heights = heights[:, :length]
        from_peak = np.arange(length) - heights.argmax(axis=1)[:, None]
        in_pulse = from_peak * model.oversampling + model.peak_index
        heights[(in_pulse >= 0) & (in_pulse < len(model.pulse))] = np.nan
        self._variances.extend(_stretch_variances(heights).tolist())

    def findings(self, latest: ShotResults) -> list[str]:
        """What has moved, judged on the results of the latest shots."""
        found = [self._light(latest) if len(latest) >= _FEWEST_SHOTS else "", self._noise()]
        return [text for text in found if text]

    def _light(self, latest: ShotResults) -> str:
        detected, expected = int(latest.detected.sum()), 1 - self._design.miss_probability
        low, high = share_interval(detected, len(latest))
        if not low - _DETECTION_TOLERANCE <= expected <= high + _DETECTION_TOLERANCE:
            share = detected / len(latest)
            return f"{100 * share:.0f} % of pulses are detected, not {100 * expected:.0f} %"
        levels = latest.level[np.isfinite(latest.level)]
        # Where pulses are missed, those that are seen are the larger ones.
        if len(levels) < 0.95 * len(latest) or levels.mean() <= 0:
            return ""
        ratio = float(levels.mean()) / self._design.level
        stderr = float(levels.std(ddof=1)) / math.sqrt(len(levels)) / self._design.level
        if abs(math.log(ratio)) > math.log(_LEVEL_TOLERANCE) and abs(ratio - 1) > _SIGMAS * stderr:
            return f"pulses are {ratio:.2f} times the expected size"
        return ""

    def _noise(self) -> str:
        if len(self._variances) < _FEWEST_STRETCHES:
            return ""
        ratio = _quiet_rms(np.array(self._variances)) / self._quiet
        if 1 / _NOISE_TOLERANCE < ratio < _NOISE_TOLERANCE:
            return ""
        effect = ", so false alarms are more frequent than set" if ratio > 1 else ""
        return f"the noise is {ratio:.1f} times the calibration's{effect}"


def _stretch_variances(records: Floats) -> Floats:
    stretches = records[:, : records.shape[1] // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    return np.asarray(stretches[np.isfinite(stretches).all(axis=1)].var(axis=1))


def _quiet_rms(variances: Floats) -> float:
    """The rms of the quieter half of the stretches, which further echoes hardly move."""
    return math.sqrt(np.sort(variances)[: len(variances) // 2].mean())
