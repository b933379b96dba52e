import numpy as np
import pytest

from apdbench.analysis._core.shots import Shots
from apdbench.analysis._statistics.shape import pulse_shape, pulse_share

SIGMA_S = 2e-9


def gaussian(height, seed=0):
    times_s = 0.2e-9 * np.arange(1000) - 60e-9
    noise = np.random.default_rng(seed).normal(0, 1e-3, (400, 1000))
    return Shots(0.3 + height * np.exp(-0.5 * (times_s / SIGMA_S) ** 2) + noise, 0.2e-9)


@pytest.mark.parametrize("height", [0.02, -0.02])
def test_a_gaussian_pulse_has_its_closed_form(height):
    shape = pulse_shape(gaussian(height))
    found = shape.height, shape.width_s, shape.rise_s, shape.noise_rms
    assert found == pytest.approx((height, 2.355 * SIGMA_S, 1.687 * SIGMA_S, 1e-3), rel=0.015)


def test_noise_has_no_shape_and_no_share():
    assert pulse_shape(gaussian(0.0)).height is None
    assert pulse_share(gaussian(0.02), gaussian(0.0)) is None
    assert pulse_share(gaussian(0.005, 1), gaussian(0.02)) == pytest.approx(0.25, abs=0.005)
