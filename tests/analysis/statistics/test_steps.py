import numpy as np
import pytest

from apdbench.analysis._core.results import ShotResults
from apdbench.analysis._statistics.steps import latest_step

COUNT = 10_000


def results(rng, delays_s=0.0, levels=1.0, chance=1.0):
    detected = rng.random(COUNT) < chance
    blank = np.where(detected, 0.0, np.nan)
    return ShotResults(
        detected=detected,
        statistic=np.ones(COUNT),
        delay_s=blank + delays_s + 100e-12 * rng.standard_t(6, COUNT),
        delay_stderr_s=blank,
        level=blank + levels * rng.lognormal(0, 0.06, COUNT),
        flags=np.zeros(COUNT, np.uint16),
    )


@pytest.mark.parametrize("at", [40, 5003, COUNT - 20])
@pytest.mark.parametrize(
    ("name", "before", "after"),
    [("delays_s", 50e-9, 80e-9), ("levels", 1.0, 0.5), ("chance", 1, 0), ("chance", 0, 1)],
)
def test_a_step_is_found_at_its_shot(name, before, after, at):
    stepped = {name: np.where(np.arange(COUNT) < at, before, after)}
    assert latest_step(results(np.random.default_rng(at), **stepped)) == at


@pytest.mark.parametrize("seed", range(10))
def test_misses_echoes_drift_and_motion_are_no_steps(seed):
    rng = np.random.default_rng(seed)
    for harmless in (
        {},
        {"chance": 0.5},
        {"chance": 0.96},
        {"delays_s": 60e-9 * (rng.random(COUNT) < 0.5)},
        {"delays_s": 60e-9 * (rng.random(COUNT) < 0.02)},
        {"delays_s": np.linspace(0, 2e-9, COUNT)},
        {"delays_s": np.cumsum(rng.normal(0, 1e-9, COUNT))},
    ):
        assert latest_step(results(rng, **harmless)) == 0
