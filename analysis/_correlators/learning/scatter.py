"""How far delays scatter, with no truth to compare them with."""

import math
from dataclasses import dataclass

import numpy as np

from apdbench.analysis._core import Floats

_MAD_TO_SIGMA = 1.4826
# Neighbours are the yardstick if they leave under this share of the scatter. On a still target
# chance does that to one in a hundred sets of 50 shots.
_MOVING = 0.7
# In robust deviations, where an error starts to count by its size and not by its square. A moving
# target's steps are no timing errors, so there they count no further.
_STILL_LIMIT, _MOVING_LIMIT = 3.0, 2.0
#: The share of errors at each end that is pulled in, so that a few wild shots do not decide.
_PULLED_IN = 0.01
_FINEST = 1e-6  # In samples: the rounding of float32, which is all that identical shots show.


def robust_sigma(values: Floats) -> float:
    return float(_MAD_TO_SIGMA * np.median(np.abs(values - np.median(values))))


def _pulled_in(errors: Floats) -> Floats:
    return np.asarray(np.clip(errors, *np.quantile(errors, [_PULLED_IN, 1 - _PULLED_IN])))


@dataclass(frozen=True)
class Yardstick:
    """Takes the target out of a run of delays: its one place, or each shot's neighbours' mean.

    Attributes:
        limit: Of `losses`, in samples, as the delays are.
    """

    moving: bool
    limit: float

    @classmethod
    def of(cls, delays: Floats) -> "Yardstick":
        still, moving = (robust_sigma(cls(each, 0).errors(delays)) for each in (False, True))
        if moving < _MOVING * still:
            return cls(True, _MOVING_LIMIT * moving + _FINEST)
        return cls(False, _STILL_LIMIT * still + _FINEST)

    def errors(self, delays: Floats) -> Floats:
        """Along the first axis, scaled to keep the variance of independent errors."""
        if self.moving:
            return np.diff(delays, 2, axis=0) / math.sqrt(6)
        return np.asarray(delays - np.median(delays, axis=0))

    def weights(self, errors: Floats) -> Floats:
        """With these, least squares takes a step toward the least `losses`."""
        if self.moving:
            return np.exp(-((errors / self.limit) ** 2))
        return self.limit / np.maximum(np.abs(errors), self.limit)

    def losses(self, errors: Floats) -> Floats:
        """The square up to the limit. Beyond, Huber's straight line or Welsch's plateau."""
        if self.moving:
            return self.limit**2 * (1 - self.weights(errors))
        inner = np.minimum(np.abs(errors), self.limit)
        return np.asarray(inner * (2 * np.abs(errors) - inner))

    def lead(self, errors: Floats, others: Floats) -> float:
        """By how many standard errors the first errors are smaller, on the same shots."""
        ratio, stderr = self._ratio(*(self.losses(_pulled_in(each)) for each in (others, errors)))
        return math.log(ratio) / max(stderr, 1e-300)

    def scatter(self, errors: Floats) -> tuple[float, float]:
        """Their standard deviation with the wildest pulled in, and its standard error."""
        squares = self._squares(errors)
        deviation = math.sqrt(squares.mean())
        return deviation, self._stderr(squares) / max(2 * deviation, 1e-300)

    def ratio(self, errors: Floats, others: Floats) -> tuple[float, float]:
        """Of two scatters on the same shots, and its standard error: what they share cancels."""
        ratio, stderr = self._ratio(self._squares(errors), self._squares(others))
        return math.sqrt(ratio), math.sqrt(ratio) * stderr / 2

    def _ratio(self, first: Floats, second: Floats) -> tuple[float, float]:
        """Of their means, and its relative standard error."""
        first, second = first + _FINEST**2, second + _FINEST**2
        relative = first / first.mean() - second / second.mean()
        return float(first.mean() / second.mean()), self._stderr(relative)

    def _squares(self, errors: Floats) -> Floats:
        if self.moving:
            # Cut at 2 σ, a Gaussian keeps 0.92 of its variance.
            return np.minimum(errors**2, (2 * robust_sigma(errors)) ** 2) / 0.92
        pulled = _pulled_in(errors)
        return np.asarray((pulled - pulled.mean()) ** 2)

    def _stderr(self, terms: Floats) -> float:
        # Second differences share shots, which about doubles the variance of their mean square.
        return float(terms.std() * math.sqrt((2 if self.moving else 1) / len(terms)))
