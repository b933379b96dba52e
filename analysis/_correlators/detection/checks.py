"""Refusals of what no detector can be designed from."""

import math
import operator

import numpy as np

from apdbench.analysis._core import InputError, ReceiverModel


def checked_gate(gate: tuple[int, int] | None, points: int) -> tuple[int, int]:
    """The part of the gate that lies in the record."""
    if points < 2:
        raise InputError(
            f"a record of {points} points cannot show a pulse above its baseline: take longer ones",
            code="short-record",
        )
    first, stop = (0, points) if gate is None else map(operator.index, gate)
    if max(first, 0) >= min(stop, points):
        raise InputError(
            f"the gate, samples {first} to {stop}, holds none of the record's {points}: "
            "move or widen it",
            code="gate-outside-record",
            setting="gate_s",
        )
    return max(first, 0), min(stop, points)


def check_model(model: ReceiverModel) -> None:
    if fault := _fault(model):
        raise InputError(
            f"no detector can be designed because {fault}: calibrate again", code="bad-model"
        )


def _fault(model: ReceiverModel) -> str | None:
    for name in ("pulse", "counts", "response", "noise_autocovariance", "noise_records"):
        values = getattr(model, name)
        if values is not None and not np.isfinite(values).all():
            return f"the model's {name} is not finite"
    if not (model.pulse.max(initial=0.0) > 0 and model.counts.any() and model.response.any()):
        return "the model has no pulse"
    for name in ("counts", "dark_rate_hz", "energy_jitter"):
        if not 0 <= np.min(getattr(model, name)) < math.inf:
            return f"the model's {name} is negative or not finite"
    variance = model.noise_autocovariance[:1].sum()
    if len(model.noise_autocovariance) == 0 or variance < 0:
        return "the model's noise has no valid variance"
    if variance == 0 and model.dark_rate_hz == 0:
        return "the model has no noise to set a threshold by"
    return None
