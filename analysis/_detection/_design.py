"""Choosing the weights for a method."""

from typing import get_args

import numpy as np

from apdbench.analysis._detection._alarms import Gate, Scan
from apdbench.analysis._detection._checks import check_level, check_model, check_pfa, checked_gate
from apdbench.analysis._detection._detector import DetectionMethod, Detector
from apdbench.analysis._detection._record import Filter, Record
from apdbench.analysis._detection._weights import WeightSpace
from apdbench.analysis._errors import InputError
from apdbench.analysis._model import ReceiverModel


def design_detector(
    model: ReceiverModel,
    *,
    pfa: float = 1e-6,
    points: int | None = None,
    gate: Gate | None = None,
    level: float = 1.0,
    method: DetectionMethod = "optimal",
) -> Detector:
    """Design a detector whose false-alarm probability over the whole gate is ``pfa``.

    Args:
        points: The length of the shots to come; by default the calibration's.
        gate: The samples (first, stop) at which the pulse may peak; by default all.
        level: The expected pulse energy, relative to the calibration's.
    """
    if method not in get_args(DetectionMethod):
        raise InputError(
            f"unknown method {method!r}: choose from {', '.join(get_args(DetectionMethod))}"
        )
    check_pfa(pfa)
    check_level(level)
    check_model(model)
    record = Record(model, model.points if points is None else points)
    searched = checked_gate(gate, record.points)

    def detector(sliding: Filter) -> Detector:
        return Detector.of(record, sliding, searched, method=method, pfa=pfa, level=level)

    if method == "single-sample":
        return detector(Filter(np.ones(1), 0))
    try:
        space = WeightSpace.around_pulse(model, record.points)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "no detector can be designed because the model's noise spectrum is negative in "
            "places: calibrate again"
        ) from error
    matched = space.sliding(space.matched())
    if method == "matched":
        return detector(matched)
    log_single = Scan(record, matched, searched, np.ones(record.points)).rough_single(pfa)
    tuned_level = space.settled_level(level, log_single)
    if method == "optical-matched":
        return detector(space.sliding(space.optical_matched(tuned_level)))
    # The search sees one position and the fitted model. The gate, the measured pulse and the
    # recorded noise can undo a small gain, and then the matched weights are the better ones.
    found = space.sliding(space.optimal(tuned_level, log_single))
    return min(map(detector, (found, matched)), key=lambda choice: choice.log_miss(tuned_level))
