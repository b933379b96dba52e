"""Damped Gauss-Newton steps on the parameters of a response."""

from collections.abc import Callable, Sequence

import numpy as np

from apdbench.analysis._calibration.fit.response import Response
from apdbench.analysis._core import Floats

_PROBE = 1e-4


def derivatives(function: Callable[[Response], Floats], response: Response, at: Floats) -> Floats:
    """One row for each parameter; ``at`` is ``function(response)``."""
    rows = np.zeros((len(response.parameters), *at.shape))
    for index in np.flatnonzero(response.widths > _PROBE):
        probed = response.parameters + _PROBE * np.eye(len(rows))[index]
        rows[index] = (function(response.at(probed)) - at) / _PROBE
    return rows


def fit_response(
    misfit: Callable[[Response], Floats], starts: Sequence[Response], steps: int
) -> Response:
    """Minimise the squares of ``misfit`` and of the prior's residuals, from the best start."""
    if len(starts) > 1:
        starts = [min((_descend(misfit, start, 4) for start in starts), key=lambda x: x[0])[1]]
    return _descend(misfit, starts[0], steps)[1]


def _descend(
    misfit: Callable[[Response], Floats], start: Response, steps: int
) -> tuple[float, Response]:
    # The parameters are nearly degenerate, so a general solver would spend most of its time on
    # changes of χ² that mean nothing. This one stops at them.
    def cost(response: Response, residuals: Floats) -> float:
        return float(residuals @ residuals + response.prior_residuals @ response.prior_residuals)

    best, residuals, damping = start, misfit(start), 1.0
    precision = np.diag(start.widths**-2.0)
    for _ in range(steps if len(start.parameters) else 0):
        rows = derivatives(misfit, best, residuals)
        gradient = rows @ residuals + best.prior_residuals / best.widths
        before = cost(best, residuals)
        for _ in range(8):
            step = np.linalg.solve(rows @ rows.T + (1 + damping) * precision, -gradient)
            trial = best.at(best.limited(best.parameters + step))
            tried = misfit(trial)
            if cost(trial, tried) < before:
                best, residuals, damping = trial, tried, damping / 5
                break
            damping = 6 * damping + 1
        if before - cost(best, residuals) < 0.1:
            break
    return cost(best, residuals), best
