"""Where a few photoelectrons arrive, from how the shots vary and not from their mean.

The covariance of each sample with the shot's area has the shape of the mean pulse, but holds
nothing of the pickup, which at this light can be larger than the pulse.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from apdbench.analysis._calibration.survey.capture import SurveyedCapture
from apdbench.analysis._calibration.survey.extent import find_extent
from apdbench.analysis._calibration.survey.layout import noise_spreads, own_levels
from apdbench.analysis._core import Floats

_CORE = 0.3  # Of the largest variance: the samples that give a first area.
_LEAST_SPREAD = 0.25  # Of the area. Narrower means 16 photoelectrons or more, and no empty shot.


@dataclass(frozen=True, eq=False)
class ChargeGate:
    """The samples that are summed, the baseline's before them, and the pulse with a sum of 1.

    ``noise`` is roughly the rms that noise alone gives the sum.
    """

    polarity: int
    before: range
    inside: range
    shape: Floats
    noise: float

    def sums(self, records: Floats) -> Floats:
        """Each record's sum over the gate and its level ahead of it, as two columns."""
        sums = [
            records[:, part.start : part.stop].sum(axis=1) for part in (self.inside, self.before)
        ]
        return np.asarray(
            self.polarity * np.column_stack([sums[0], sums[1] / max(len(self.before), 1)])
        )


def find_gate(records: Floats, capture: SurveyedCapture) -> ChargeGate | None:
    """None if the shots are too much alike to hold only a few photoelectrons."""
    spreads = noise_spreads(records, capture)
    records = records - own_levels(records)
    mean = records.mean(axis=0)
    varying = records - mean
    variance = ndimage.uniform_filter1d(varying, 3).var(axis=0)
    variance -= np.median(variance)
    core = variance >= _CORE * variance.max()
    areas, mean_area = varying[:, core].sum(axis=1), mean[core].sum()
    if areas.std() <= _LEAST_SPREAD * abs(mean_area):
        return None
    # Poisson's law is skewed towards the light, which tells the polarity under any pickup.
    polarity = 1 if (mean_area if abs(mean_area) > areas.std() else np.sum(areas**3)) > 0 else -1
    shape = areas @ varying / (areas @ areas)
    errors = {width: spread / np.linalg.norm(areas) for width, spread in spreads.items()}
    extent = find_extent(shape, {width: float(error) for width, error in errors.items()})
    first, stop = max((extent.start + extent.rise) // 2, 0), (extent.fall + extent.stop) // 2
    inside = range(first, min(stop + 1, len(shape)))
    shape[:first] = shape[inside.stop :] = 0.0
    if shape.sum() <= 0:
        return None
    width = max(width for width in spreads if width <= len(inside))
    before = range(max(first - len(inside), 0), first)
    return ChargeGate(polarity, before, inside, shape / shape.sum(), spreads[width] * len(inside))
