import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from apdbench.analysis._core.results import ShotResults
from apdbench.analysis._statistics.history import History
from apdbench.analysis._statistics.running import Histogram
from apdbench.analysis._statistics.series import RunningSums, share_interval


def results_of(delays_s):
    ones = np.ones(len(delays_s))
    return ShotResults(
        detected=np.isfinite(delays_s),
        statistic=ones,
        delay_s=delays_s,
        delay_stderr_s=ones,
        level=ones,
        flags=np.zeros(len(delays_s), np.uint16),
    )


@pytest.mark.parametrize(("count", "total"), [(0, 10), (1, 1), (37, 100), (10_000, 10_000)])
def test_the_detection_interval_is_the_exact_one(count, total):
    exact = stats.binomtest(count, total).proportion_ci()
    assert share_interval(count, total) == pytest.approx(tuple(exact), abs=1e-9)


@pytest.mark.parametrize("law", ["normal", "laplace"])
def test_the_error_of_a_deviation_matches_its_scatter(law):
    random, deviations, errors = np.random.default_rng(0), [], []
    for _ in range(400):
        values, tails = 1e-3 + 1e-10 * getattr(random, law)(size=1000), RunningSums()
        tails.add(np.arange(100.0), values[:100])
        tails.add(np.arange(100.0, 1000), values[100:])
        deviations.append(values.std())
        errors.append(tails.std_stderr)
    assert np.mean(errors) == pytest.approx(np.std(deviations), rel=4 / 800**0.5, abs=0)


@pytest.mark.parametrize("memory", [0, 30, 300])
def test_the_error_of_a_mean_matches_its_scatter_also_when_the_values_wander(memory):
    random, means, errors = np.random.default_rng(0), [], []
    for _ in range(200):
        wander = np.repeat(random.normal(size=9000 // memory), memory) if memory else 0.0
        series = RunningSums()
        series.add(np.arange(9000.0), random.laplace(size=9000) + wander)
        means.append(series.mean)
        errors.append(series.mean_stderr)
    assert np.mean(errors) == pytest.approx(np.std(means), rel=4 / 400**0.5)


@pytest.mark.parametrize("count", [12, 70, 1100])
def test_heavy_tails_are_not_taken_for_drift(count):
    random, drifted = np.random.default_rng(1), 0
    for _ in range(500):
        series = RunningSums()
        series.add(np.arange(float(count)), random.standard_t(2, count))
        drifted += series.drift_factor > 1
    assert drifted == 0


def test_a_far_outlier_is_counted_but_does_not_blur_the_histogram():
    values = np.random.default_rng(1).normal(50e-9, 90e-12, 20_000)
    histogram = Histogram(0.4e-12)
    for part in (values[:7], [3e-6, np.nan, -1e-6], values[7:]):
        histogram.add(np.array(part))
    bars = histogram.bars()
    assert bars.edges[1] - bars.edges[0] < 30e-12
    assert list(bars.counts) == list(np.histogram(values, bars.edges)[0])
    assert bars.outside == 20_002 - bars.counts.sum() < 5
    x, y = bars.gaussian(90e-12)
    assert trapezoid(y, x) / (bars.edges[1] - bars.edges[0]) == pytest.approx(20_000, rel=1e-3)


def test_a_trend_follows_a_ramp_with_honest_error_bars():
    times, trend = np.arange(40_000.0), RunningSums()
    values = 1e-3 + 1e-15 * times + np.random.default_rng(2).normal(0, 1e-10, len(times))
    for part in np.array_split(np.arange(len(times)), 57):
        trend.add(times[part], values[part])
    points = trend.points()
    scores = (points.means - 1e-3 - 1e-15 * points.times) / points.stderr
    assert len(scores) > 50
    assert abs(scores.std() - 1) < 4 / (2 * len(scores)) ** 0.5
    assert abs(scores.mean()) < 4 / len(scores) ** 0.5


def test_memory_stays_flat_while_a_target_moves_away():
    histogram, history, sizes = Histogram(1e-13), History(), []
    for batch in range(200):
        times = 1000.0 * batch + np.arange(1000)
        histogram.add(1e-11 * times)
        history.add(times, results_of(1e-11 * times))
        sizes.append(len(pickle.dumps((histogram, history))))
    assert max(sizes[100:]) < 1.1 * max(sizes[:50])
    assert histogram.bars().counts.sum() == 200_000


def test_history_finds_the_shot_period_from_single_shots():
    history = History()
    for shot in range(40):
        history.add(np.array([500 + 0.1 * shot]), results_of(np.array([float(shot % 2)])))
    assert history.in_seconds
    assert history.allan().tau[0] == pytest.approx(0.1)
    assert history.allan().deviation[:2] == pytest.approx([0.5**0.5, 0])


@pytest.mark.parametrize("later", [None, np.arange(50.0), np.full(50, np.nan)])
def test_history_counts_shots_when_time_stamps_fail(later):
    history = History()
    history.add(np.arange(50.0) / 8, results_of(np.ones(50)))
    history.add(later, results_of(np.ones(50)))
    assert not history.in_seconds
    assert history.allan().tau[0] == 1
    assert history.trends()["delay_s"].times[-1] == 99
