"""Tests of your own measurement code, with no hardware. Run them with `pytest`."""

import pytest

import apdbench


def pulse_height_v(resource):
    """The code under test. It would take a VISA address just as well."""
    with apdbench.connect(resource) as bench:
        shots = bench.capture(200, trigger_timeout_s=0.5)
    mean_v = shots.values().mean(axis=0)
    return mean_v.max() - mean_v[:50].mean()


@pytest.mark.parametrize("simulated_bench", ["keysight", "tektronix"], indirect=True)
@pytest.mark.simulated_bench(photoelectrons=2000, seed=7)
def test_the_height_is_the_true_one(simulated_bench):
    assert pulse_height_v(simulated_bench) == pytest.approx(simulated_bench.truth.peak_v, rel=0.05)


@pytest.mark.simulated_bench(faults=["no-trigger"])
def test_a_dead_laser_is_reported(simulated_bench):
    with pytest.raises(apdbench.NoTriggerError):
        pulse_height_v(simulated_bench)
