import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from apdbench.analysis._correlators.delay.spline import EvenSpline


@pytest.mark.parametrize("points", [5, 200])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_it_is_scipys_clamped_spline(points, derivative):
    rng = np.random.default_rng(0)
    values, times = rng.normal(size=points), rng.uniform(-5, points / 4, (3, 100))
    theirs = CubicSpline(np.arange(points) / 4 - 3, values, bc_type="clamped", extrapolate=False)
    assert EvenSpline(values, -3, 0.25)(times, derivative) == pytest.approx(
        np.nan_to_num(theirs(times, derivative)), abs=1e-10
    )
