"""Whether shots are still as quiet as the calibration that their threshold rests on."""

import math

import numpy as np

from apdbench.analysis._core import Shots
from apdbench.analysis._correlators import Design
from apdbench.analysis._kernel.channel import pickup

_MOST_SAMPLES = 100_000
_HARMLESS = 1.05


def noise_warnings(shots: Shots, design: Design) -> list[str]:
    """Measure the detection correlator's noise ahead of the pulse, in the first of these shots."""
    model, detector = design.calibration.model, design._signal.detector
    few = shots[: max(1, _MOST_SAMPLES // shots.points)]
    points = min(few.points, _MOST_SAMPLES)
    heights = model.polarity * few.values()[:, :points] - pickup(model, few.t0_s, points)
    lengths = np.full(len(few), points) if few.lengths is None else few.lengths.clip(0, points)
    # Outputs further apart than the pulse's extent are taken to be independent.
    apart = max(len(detector.weights), design._signal.bank.window.taps // 2)
    variances = []
    for row, length in zip(heights, lengths, strict=True):
        if length < 4 * apart or not np.isfinite(row := row[:length]).all():
            continue
        # The weights give the calibration's noise a deviation of 1.
        output = np.correlate(row - row.mean(), detector.weights)
        if output.max() > design.threshold:
            output = output[: max(0, int(output.argmax()) - apart)]
        if len(output) >= apart:
            variances.append((float(output.var()), len(output)))
    if not variances:
        return []
    values, counts = np.transpose(variances)
    # The median ignores the few shots that hold an earlier echo.
    ratio = math.sqrt(np.median(values))
    if ratio < _HARMLESS + 3 * math.sqrt(apart / (2 * counts.sum())):
        return []
    return [
        f"the first shots have {ratio:.2g} times the calibration's noise, so false alarms will be "
        "more frequent than asked and standard errors too small: calibrate again with this "
        "vertical range and background light"
    ]
