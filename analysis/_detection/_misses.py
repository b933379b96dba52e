"""The probability that the largest correlation over the gate misses a pulse."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, special

from apdbench.analysis._arrays import Floats
from apdbench.analysis._detection._alarms import Scan
from apdbench.analysis._detection._correlations import Correlations
from apdbench.analysis._detection._tilted import MOST_ROWS

# Positions where the pulse adds less than this share of its most are as good as dark.
_FAINT = 0.02


@dataclass(frozen=True, eq=False)
class Pulses:
    """A pulse at each sub-sample phase, and the share of the gate that it leaves dark."""

    phases: list[Correlations]
    dark_share: float

    @classmethod
    def of(cls, scan: Scan, noise_excess: float) -> Pulses:
        """The pulse is where the calibration had it, or else in the middle of the gate."""
        record, model, (first, stop) = scan.record, scan.record.model, scan.gate
        peak = round((model.arrival_s - model.t0_s) / model.dt_s)
        if not first <= peak < stop:
            peak = (first + stop) // 2
        samples = np.arange(max(peak - len(model.pulse), 0), peak + len(model.pulse))
        shape = record.pulse(samples, peak * model.oversampling)
        response = scan.sliding.slide(shape[None])[0]
        in_gate = (samples >= first) & (samples < stop)
        bright = samples[in_gate & (response >= _FAINT * response[in_gate].max())]
        low, high = int(bright.min(initial=peak)), int(bright.max(initial=peak))
        stride = math.ceil((high - low + 1) / MOST_ROWS)
        positions = np.arange(low + (peak - low) % stride, high + 1, stride)
        rows = scan.sliding.rows(positions, record.points, scan.scales[positions])
        dark = record.correlations(rows)
        dark = replace(dark, covariance=dark.covariance * noise_excess)

        # Two phases cancel the ripple of a peak that is several samples wide.
        broad = np.count_nonzero(response > 0.8 * response.max()) >= 3
        count = min(model.oversampling, 2 if broad else 4)
        shifts = np.floor(((np.arange(count) + 0.5) / count - 0.5) * model.oversampling + 0.25)
        phases = []
        for arrival in (peak * model.oversampling + shifts.astype(int)).tolist():
            lit = replace(dark, light=record.light(rows, arrival))
            best = int(np.argmax(lit.light.mean))
            # Where the fitted rate and response fall short of the measured pulse, the pulse holds.
            measured, fitted = record.pulse_means(rows, arrival)[best], lit.light.mean[best]
            phases.append(lit.at_level(max(measured, 0.0) / fitted if fitted > 0 else 0.0))
        return cls(phases, 1 - (high - low + 1) / (stop - first))

    def log_miss(self, level: float, threshold: float, pfa: float) -> float:
        each = [
            phase.at_level(level).log_all_below(threshold, seed)
            for seed, phase in enumerate(self.phases)
        ]
        near = float(special.logsumexp(each)) - math.log(len(each))
        # A false alarm elsewhere in the gate counts as a detection.
        quiet = math.log1p(-pfa)
        # Sampling can overlook shots with no photoelectron at all, whose share is known.
        spread = max(self.phases[0].energy_jitter ** 2, 1e-30)
        empty = -math.log1p(spread * level * self.phases[0].light.counts.sum()) / spread
        return min(max(near + self.dark_share * quiet, empty + quiet), quiet)


def along_curve(log_miss: Callable[[float], float], x: Floats, spacing: float) -> Floats:
    """Miss probabilities at each ``x``: computed where they are few, else interpolated."""
    distinct, places = np.unique(x, return_inverse=True)
    if not len(distinct):
        return np.zeros(x.shape)
    count = max(math.ceil((distinct[-1] - distinct[0]) / spacing) + 1, 4)
    nodes = distinct if len(distinct) <= count else np.linspace(distinct[0], distinct[-1], count)
    logs = np.array([log_miss(node) for node in nodes])
    if len(nodes) < len(distinct):
        # In standard deviations the curve is nearly straight, and its arcsinh tames the far end.
        bent = np.arcsinh(special.ndtri_exp(logs) / 4)
        logs = special.log_ndtr(4 * np.sinh(interpolate.PchipInterpolator(nodes, bent)(distinct)))
    return np.asarray(np.exp(logs)[places].reshape(x.shape))
