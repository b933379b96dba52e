import math

import numpy as np
import pytest
from scipy import stats

from apdbench.sim_backend import SimulatedBench
from apdbench.sim_backend._physics.gain import Avalanche
from tests.sim_backend.support_statistics import assert_mean, moments


def mcintyre_1972(m, gain, k):
    """The probability of m electrons from one, in McIntyre's own form."""
    holes = k * m / (1 - k)
    log = math.lgamma(m / (1 - k)) - math.lgamma(m) - math.lgamma(holes + 1)
    log += (1 + holes) * math.log((1 + k * (gain - 1)) / gain)
    log += (m - 1) * math.log((1 - k) * (gain - 1) / gain)
    return math.exp(log) / (1 + k * (m - 1))


@pytest.mark.parametrize(("gain", "k"), [(100, 0.02), (10, 0.45), (1.5, 0.9)])
def test_single_avalanches_follow_mcintyres_distribution(gain, k):
    pmf = np.array([mcintyre_1972(m, gain, k) for m in range(1, 20_000)])
    assert pmf.sum() == pytest.approx(1)
    drawn = Avalanche("mcintyre", gain, 2, k).multiply(
        np.random.default_rng(1), np.ones(10**6, int)
    )
    beyond = 1 - np.cumsum(pmf)
    for m in np.unique(np.searchsorted(-beyond, -np.array([0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-4]))):
        assert stats.binomtest(int((drawn > m + 1).sum()), 10**6, beyond[m]).pvalue > 1e-4


@pytest.mark.parametrize("primaries", [1, 7, 63, 64, 1000, 300_001])
def test_groups_of_avalanches_add_their_cumulants(primaries):
    first, second, _ = moments("mcintyre")
    avalanche = Avalanche("mcintyre", 100, second / first**2, 0.02)
    drawn = avalanche.multiply(np.random.default_rng(2), np.full(100_000, primaries))
    assert_mean(drawn, primaries * first)
    assert_mean((drawn - primaries * first) ** 2, primaries * (second - first**2))


def test_bias_sets_the_gain_at_a_fixed_ionization_ratio():
    bench, gains = SimulatedBench(), []
    for bias_v in (0, 100, 150, 155):
        bench.update(bias_v=bias_v)
        truth = bench.truth
        gains.append(truth.gain)
        assert truth.excess_noise == pytest.approx(0.02 * truth.gain + 0.98 * (2 - 1 / truth.gain))
        assert_mean(bench.draw(300, points=4, t0_s=truth.arrival_s).volts[:, 0], truth.peak_v)
    assert gains == sorted(gains)
    assert (gains[0], gains[2]) == (1, 100)
    assert not bench.truth.damaged


@pytest.mark.parametrize("preset", ["silicon", "hgcdte", "pin"])
def test_over_bias_is_remembered(preset):
    bench = SimulatedBench(preset=preset)
    nominal = bench.truth
    bench.update(bias_v=500)
    assert np.isfinite(bench.draw(2).volts).all()
    bench.update(bias_v=None)
    assert bench.truth.bias_history_v == (nominal.bias_v, 500, nominal.bias_v)
    assert (bench.truth.highest_bias_v, bench.truth.damaged) == (500, True)
