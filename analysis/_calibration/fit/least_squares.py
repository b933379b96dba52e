"""Least squares on the parameters of a response, under its prior."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from apdbench.analysis._calibration.fit.response import Response
from apdbench.analysis._core import Floats

# The step of a finite difference. A parameter whose prior is narrower than this is held.
_PROBE = 1e-4
# The parameters are nearly degenerate, and smaller changes of χ² mean nothing.
_LEAST_GAIN = 0.1


def derivatives(function: Callable[[Response], Floats], response: Response, at: Floats) -> Floats:
    """One row for each parameter; ``at`` is ``function(response)``."""
    rows = np.zeros((len(response.parameters), *at.shape))
    for index in np.flatnonzero(response.widths > _PROBE):
        probed = response.parameters + _PROBE * np.eye(len(rows))[index]
        rows[index] = (function(response.at(probed)) - at) / _PROBE
    return rows


def fit_response(
    misfit: Callable[[Response], Floats], start: Response, steps: int
) -> tuple[float, Response]:
    """The least sum of the squares of ``misfit`` and of the prior's residuals, and where it is."""
    directions = np.diag(start.widths)[start.widths > _PROBE]

    def moved(sigmas: Floats) -> Response:
        return start.at(start.limited(start.parameters + sigmas @ directions))

    def residuals(sigmas: Floats) -> Floats:
        response = moved(sigmas)
        return np.concatenate([misfit(response), response.prior_residuals])

    origin = np.zeros(len(directions))
    cost = float(np.sum(residuals(origin) ** 2))
    if not (steps and len(directions) and cost > _LEAST_GAIN):
        return cost, start
    fit = optimize.least_squares(residuals, origin, max_nfev=steps + 2, ftol=_LEAST_GAIN / cost)
    return 2 * fit.cost, moved(fit.x)
