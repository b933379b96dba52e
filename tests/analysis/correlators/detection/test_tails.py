import numpy as np
import pytest
from scipy import special, stats

from apdbench.analysis._correlators.detection.jumps import Jumps, gain_grid
from apdbench.analysis._correlators.detection.tails import Law

NONE = Jumps(np.zeros(0), np.zeros(0))
COUNTS = np.arange(3000)


def avalanches(count, law="fixed", excess=1.0):
    return Jumps.of(np.array([count]), np.ones(1), gain_grid(law, 1.0, excess))


@pytest.mark.parametrize(("count", "sigma"), [(1e-6, 0.05), (0.3, 0.1), (40, 2.0), (1000, 0.5)])
@pytest.mark.parametrize("pfa", [1e-2, 1e-7, 1e-12])
def test_thresholds_for_a_fixed_gain_meet_the_poisson_sum(count, sigma, pfa):
    threshold = Law(0.0, sigma**2, avalanches(count), NONE, 0.0).quantile(np.log(pfa))
    exact = stats.poisson.pmf(COUNTS, count) @ stats.norm.sf(threshold, COUNTS, sigma)
    assert exact == pytest.approx(pfa, rel=0.01, abs=0)


@pytest.mark.parametrize(("count", "excess"), [(1e-8, 5.0), (0.01, 1.3), (3, 2.0), (200, 4.0)])
def test_thresholds_without_thermal_noise_meet_the_gamma_sum(count, excess):
    law = Law(0.0, 1e-12, avalanches(count, "gamma", excess), NONE, 0.0)
    threshold, scale = law.quantile(np.log(1e-12)), excess - 1
    beyond = special.gammaincc(COUNTS[1:] / scale, threshold / scale)
    assert stats.poisson.pmf(COUNTS[1:], count) @ beyond == pytest.approx(1e-12, rel=0.03, abs=0)


@pytest.mark.parametrize("jitter", [0.05, 0.3])
@pytest.mark.parametrize("threshold", [8, 60, 130])
def test_misses_with_energy_jitter_meet_the_negative_binomial(jitter, threshold):
    law = Law(0.0, 4.0, NONE, avalanches(100), jitter)
    electrons = stats.nbinom.pmf(COUNTS, jitter**-2, 1 / (1 + 100 * jitter**2))
    exact = electrons @ stats.norm.cdf(threshold, COUNTS, 2.0)
    assert law.tail(threshold).log_below == pytest.approx(np.log(exact), abs=0.01)
