"""A return's mean and covariance in whitened samples, laid out for the compiled fit."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from apdbench.analysis._core import USUAL_SHOTS, Calibration, Floats
from apdbench.analysis._correlators import Record
from apdbench.analysis._kernel import LANES, Singles, Whitened, whitened

#: Steps of the tables in a sample. Straight lines between them are good to 1e-4.
PHASES = 32
#: A deep target blurs the pulse. This many blurs are tabulated, up to this share of its width.
BLURS, _WIDEST_BLUR = 13, 0.4
# A sloping target often widens a pulse by up to this much.
_USUAL_WIDENING = 0.12
# Shot noise is followed over the lags that hold all but this share of a response's energy.
_LOST_ENERGY, _WIDEST_BAND = 2e-3, 20
# No calibration knows the pulse better than this share of its height nearby.
_SHAPE_ERROR = 0.002
# The table, and the stretch that is fitted around a faint pulse, end at these shares of its height.
_TABLE_END, _STRETCH_END = 2e-4, 0.03


class ReturnTable(NamedTuple):
    """Row r is for the time ``first + r / PHASES`` after the arrival, and a level of 1.

    Attributes:
        blurred: The mean pulse, shape (blurs, rows).
        tail: Its change when all its light is put off by an exponential time of one width.
        shot_noise: The covariance with this sample and the next ones, shape (rows, band + 1).
        doubt: The variance that stands for the calibration's errors of the pulse's shape.
        sliding: The pulse at whole samples, reversed, between ``LANES`` zeros.
        before, after: The samples that are fitted around it.
        usual_blur: The place among the blurs of the widest usual one.
        strength: Its signal-to-noise ratio without shot noise.
    """

    first: int
    last: int
    blurred: Floats
    tail: Floats
    shot_noise: Floats
    doubt: Floats
    sliding: Singles
    before: int
    after: int
    usual_blur: float
    width: float
    strength: float


@lru_cache(maxsize=8)
def return_table(calibration: Calibration) -> tuple[Whitened, ReturnTable]:
    model, trusted = calibration.model, calibration.effective_photoelectrons.value is not None
    if not trusted:
        # Such a model's correlations are a guess, and a fit that leans on them goes astray. Each
        # sample keeps its variance, and counts as independent.
        record = Record(model, model.points)
        variance = max(record.density, record.autocovariance[0])
        model = replace(model, noise_autocovariance=np.array([variance]), dark_rate_hz=0.0)
    front, calibrated_shots = (
        whitened(model),
        calibration.provenance.get("lit_shots") or USUAL_SHOTS,
    )

    def ends(share: float) -> tuple[int, int]:
        times = front.times[np.abs(front.pulse) > share * np.abs(front.pulse).max()]
        return math.floor(times[0] - front.width), math.ceil(times[-1] + front.width / 2)

    first, last = ends(_TABLE_END)
    times = first + np.arange((last - first) * PHASES + 3) / PHASES
    mean = front.mean(times)
    # Close at first, where the sharp edge changes most.
    blurs = _WIDEST_BLUR * front.width * PHASES * np.linspace(0, 1, BLURS)[1:] ** 0.8
    blurred = [
        mean,
        *(scipy.ndimage.gaussian_filter1d(mean, blur, mode="constant") for blur in blurs),
    ]
    plain = np.interp(
        times,
        (np.arange(len(front.model.pulse)) - front.model.peak_index) / front.fine,
        front.model.pulse,
        0,
        0,
    )
    shapes = [plain, *(scipy.ndimage.gaussian_filter1d(plain, blur) for blur in blurs)]
    widths = np.array([np.count_nonzero(each > each.max() / 2) for each in shapes])
    kept = math.exp(-1 / (front.width * PHASES))

    # A response that is cut short keeps the covariance banded and positive.
    energy = np.cumsum(front.response**2)
    start, stop = np.searchsorted(energy, energy[-1] * np.array([_LOST_ENERGY, 1 - _LOST_ENERGY]))
    band = min(int(stop - start) // front.fine, _WIDEST_BAND)
    response = np.zeros(len(energy))
    main = slice(start, start + (band + 1) * front.fine)
    response[main] = front.response[main]
    shot_noise = np.array([front.shot_noise(response, lag, times) for lag in range(band + 1)])
    if not trusted:
        shot_noise = front.shot_noise(front.response, 0, times)[None]
    nearby = scipy.ndimage.maximum_filter1d(np.abs(mean), math.ceil(front.width * PHASES))
    whole = mean[::PHASES]
    before, after = ends(_STRETCH_END)
    return front, ReturnTable(
        first=first,
        last=last,
        blurred=np.array(blurred),
        tail=np.convolve(mean, (1 - kept) * kept ** np.arange(len(mean)))[: len(mean)] - mean,
        shot_noise=np.ascontiguousarray(shot_noise.T),
        doubt=(_SHAPE_ERROR * nearby) ** 2 + (1 + shot_noise[0]) / calibrated_shots,
        sliding=np.pad(whole[::-1], LANES).astype(np.float32),
        before=-before,
        after=after,
        usual_blur=float(
            np.interp(
                1 + _USUAL_WIDENING, np.maximum.accumulate(widths / widths[0]), np.arange(BLURS)
            )
        ),
        width=front.width,
        strength=math.sqrt(whole @ whole),
    )
