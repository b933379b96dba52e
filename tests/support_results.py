import numpy as np

from apdbench.analysis._core.results import ShotResults


def make_results(shots, delay_s=50e-9, jitter_s=1e-10):
    """Made-up results in which about one shot in five is missed."""
    rng = np.random.default_rng(3)
    detected = rng.random(shots) > 0.2
    return ShotResults(
        detected=detected,
        statistic=np.where(detected, 30.0, 2.0) + rng.random(shots),
        delay_s=np.where(detected, rng.normal(delay_s, jitter_s, shots), np.nan),
        delay_stderr_s=np.where(detected, jitter_s, np.nan),
        level=np.where(detected, rng.normal(1, 0.05, shots), np.nan),
        flags=np.zeros(shots, dtype=np.uint16),
    )
