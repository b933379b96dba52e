"""What a calibration's own shots teach, kept for as long as the calibration lives."""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from apdbench.analysis._core import (
    Booleans,
    Calibration,
    Floats,
    Method,
    ReceiverModel,
    Shots,
    as_finding,
)
from apdbench.analysis._correlators.delay import (
    EDGE_METHODS,
    TAUGHT_SPAN,
    DelayBank,
    Lesson,
    PulseWindow,
    delay_bank,
    matched,
)
from apdbench.analysis._correlators.learning.pulses import OwnRecords
from apdbench.analysis._correlators.learning.scatter import robust_sigma
from apdbench.analysis._correlators.learning.study import Study

# Fewer leave a fold of under five shots, and a scatter known to no better than 15 %.
FEWEST_PULSES = 24
# In deviations of the noise, which seldom gives more near the place of the pulses.
_LEAST_HEIGHT = 3.0
# Pulses are sought within these robust deviations, and two widths, of their usual place.
_SEARCHED_SIGMAS = 6
#: In deviations of the noise. Above it the correlator times as well as the likelihood.
FAINT = 14.0
_STUDIES: WeakKeyDictionary[Calibration, Study | None] = WeakKeyDictionary()


def study_of(calibration: Calibration) -> Study | None:
    """None if the calibration kept too few pulses, as one of file version 1 does."""
    if calibration not in _STUDIES:
        _STUDIES[calibration] = _study(calibration)
    return _STUDIES[calibration]


def channel_bank(calibration: Calibration, channel: int, method: Method, level: float) -> DelayBank:
    """For the signal (0) or the reference (1), with what the calibration's shots teach."""
    model = (calibration.model, calibration.reference_model)[channel]
    assert model is not None
    window, study = PulseWindow(model), study_of(calibration)
    if study is None or channel >= len(study.channels):
        return delay_bank(window, method, level)
    lesson = Lesson(distortions=study.channels[channel].usual_distortions)
    # An edge method has one fraction for all levels, and the best one depends on the light.
    near = method not in EDGE_METHODS or 1 / TAUGHT_SPAN <= level <= TAUGHT_SPAN
    if near and (taught := study.taught(method)):
        lesson = lesson._replace(weights=taught[channel], start=taught[channel].start)
    if lesson.start is None and method != "model" and (lesson.weights or not study.model_fits):
        lesson = lesson._replace(start=matched(window))
    if method == "optimal":
        lesson = lesson._replace(error_scale=study.contest.error_scale)
    return delay_bank(window, method, level, lesson)


class Places(NamedTuple):
    """Where the pulses lie in a calibration's shots. Times are in samples.

    Attributes:
        records: The signal's, and any reference's.
        origins: When each shot's delay is 0, after its trigger.
        usable: Which shots have that origin.
        lags: The delays of the clear pulses.
    """

    records: list[OwnRecords]
    origins: Floats
    usable: Booleans
    lags: Floats


def places(calibration: Calibration, shots: Shots) -> Places:
    records = [_records(shots, calibration.model)]
    origins, usable = np.zeros(len(shots)), np.ones(len(shots), bool)
    if shots.reference is not None and calibration.reference_model is not None:
        channel = shots.reference
        if channel.start_offsets_s is None:  # One trigger starts both records.
            channel = replace(channel, start_offsets_s=shots.start_offsets_s)
        records.append(_records(channel, calibration.reference_model))
        peaks, heights = records[1].peaks()
        origins, usable = records[1].starts + peaks, heights > _LEAST_HEIGHT
    peaks, heights = records[0].peaks()
    lags = (records[0].starts + peaks - origins)[usable & (heights > _LEAST_HEIGHT)]
    return Places(records, origins, usable, lags)


def _study(calibration: Calibration) -> Study | None:
    if calibration.shots is None or len(calibration.shots) < FEWEST_PULSES:
        return None
    (own, *reference), origins, usable, lags = places(calibration, calibration.shots)
    if len(lags) < FEWEST_PULSES:
        return None
    within = _SEARCHED_SIGMAS * robust_sigma(lags) + 2 * own.bank.window.width
    peaks, heights = own.peaks(origins + np.median(lags), within)
    usable &= heights > _LEAST_HEIGHT
    if usable.sum() < FEWEST_PULSES:
        return None
    doubts = {as_finding(each).code for each in calibration.warnings} & {
        "poor-fit",
        "too-few-shots",
    }
    modelled = calibration.effective_photoelectrons.value is not None and not doubts
    channels = [own.pulses(usable, peaks), *(r.pulses(usable, r.peaks()[0]) for r in reference)]
    return Study(channels, faint=modelled and bool(np.median(heights[usable]) < FAINT))


def _records(shots: Shots, model: ReceiverModel) -> OwnRecords:
    return OwnRecords(shots, delay_bank(PulseWindow(model), "model", 1.0))
