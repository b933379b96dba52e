import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import signal

from apdbench.analysis._core.shots import Shots
from tests.analysis.calibration.support_noise import noise_model


def test_the_autocovariance_holds_colour_lines_and_wander():
    rng = np.random.default_rng(0)
    coloured = signal.lfilter([1], [1, -0.8], rng.normal(size=(4000, 230)))[:, 100:]
    line = 2 * np.cos(0.9 * np.arange(130) + rng.uniform(0, 2 * np.pi, (4000, 1)))
    records = 7 + coloured + line + rng.choice([-1.0, 1.0], (4000, 1))
    model = noise_model(Shots(records, 1e-9))
    lags = np.arange(40)
    true = 0.8**lags / 0.36 + 2 * np.cos(0.9 * lags) + 1
    assert np.abs(model["noise_autocovariance"][:40] - true).max() < 0.08
    assert model["baseline"] == pytest.approx(7, abs=0.07)
    assert model["pickup"] is None


def test_pickup_is_kept_apart_from_the_noise():
    rng = np.random.default_rng(1)
    pickup = 5 * np.exp(-0.5 * ((np.arange(300) - 80) / 3) ** 2)
    model = noise_model(Shots(rng.normal(size=(2000, 300)) + pickup, 1e-9))
    assert np.abs(model["pickup"] - pickup).max() < 0.1
    assert not model["pickup"][150:].any()
    assert model["noise_autocovariance"][0] == pytest.approx(1, abs=0.01)
    assert np.abs(model["noise_records"].mean(axis=0)).max() < 0.1


@settings(max_examples=25)
@given(
    st.integers(4, 60), st.integers(8, 300), st.floats(0, 0.99), st.floats(0, 100), st.booleans()
)
def test_the_autocovariance_is_always_positive_semi_definite(shots, points, pole, wander, rounded):
    rng = np.random.default_rng(shots)
    records = signal.lfilter([1, 2, 1], [1, -pole], rng.normal(size=(shots, points)))
    records += wander * rng.normal(size=(shots, 1))
    lags = noise_model(Shots(np.rint(records / 5) if rounded else records, 1.0))[
        "noise_autocovariance"
    ]
    spectrum = 2 * np.fft.rfft(lags, 4 * len(lags)).real - lags[0]
    assert spectrum.min() > -1e-9 * spectrum.max()
