import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from apdbench.analysis._core.errors import InputError
from apdbench.analysis._statistics.allan import AllanDeviation


def allan(times, values, step=1.0, cuts=()):
    deviation = AllanDeviation(step)
    for part in zip(np.split(times, cuts), np.split(values, cuts), strict=True):
        deviation.add(*part)
    return deviation.curve()


def test_a_whole_series_gives_the_textbook_estimator():
    values = np.random.default_rng(0).normal(size=1024).cumsum()
    # Missed values do not end a bin, so later lone values do; none of them has a neighbour.
    times = np.append(np.arange(1024.0), 1024 * 4.0 ** np.arange(1, 12))
    curve = allan(times, np.append(values, np.zeros(11)))
    for tau, deviation in zip(curve.tau[:8], curve.deviation[:8], strict=True):
        means = values.reshape(-1, int(tau)).mean(axis=1)
        assert deviation == pytest.approx(np.sqrt(np.mean(np.diff(means) ** 2) / 2), rel=1e-9)
    assert list(curve.shots[:8]) == list(curve.tau[:8]) == [2**n for n in range(8)]


def test_a_linear_drift_gives_its_closed_form_on_top_of_a_large_delay():
    times = 1e-4 * np.arange(5000)
    curve = allan(times, 1e-3 + 2e-9 * times, step=1e-4)
    assert len(curve.tau) >= 9
    assert curve.deviation == pytest.approx(2e-9 * curve.tau / np.sqrt(2), rel=1e-4, abs=0)


@pytest.mark.parametrize("kept", [1.0, 0.3])
def test_white_noise_and_its_error_bars_hold_with_bursts_and_missed_shots(kept):
    random, scores = np.random.default_rng(1), []
    times = np.concatenate([np.arange(100.0) + 437.3 * burst for burst in range(60)])
    for _ in range(60):
        values = np.where(random.random(len(times)) < kept, random.normal(0, 3, len(times)), np.nan)
        curve = allan(times, values)
        expected = 3 / np.sqrt(curve.shots)
        scores.append(((curve.deviation / expected - 1) * curve.deviation / curve.stderr)[:10])
    assert np.abs(np.mean(scores, axis=0)).max() < 4 / 60**0.5
    assert 0.8 < np.std(scores) < 1.1


def test_a_step_hidden_in_a_gap_is_not_taken_for_short_term_noise():
    times = np.append(np.arange(500.0), 100_000 + np.arange(500.0))
    curve = allan(times, np.repeat([0.0, 7.0], 500))
    assert len(curve.tau) >= 7
    assert not curve.deviation.any()


@settings(max_examples=20)
@given(st.lists(st.integers(0, 600), max_size=12))
def test_the_batches_make_no_difference(cuts):
    random = np.random.default_rng(2)
    times = random.exponential(size=600).cumsum()
    values = np.where(random.random(600) < 0.8, random.normal(size=600), np.nan)
    whole, pieces = allan(times, values), allan(times, values, cuts=sorted(cuts))
    assert pieces.deviation == pytest.approx(whole.deviation, rel=1e-9)
    assert pieces.shots == pytest.approx(whole.shots, rel=1e-9)


def test_too_few_values_give_no_point():
    assert len(allan(np.arange(4.0), np.ones(4)).tau) == 0
    assert len(allan(np.arange(40.0), np.full(40, np.nan)).tau) == 0


@pytest.mark.parametrize("times", [[0, 2, 1], [0, np.nan, 2]])
def test_disordered_times_are_refused(times):
    with pytest.raises(InputError, match="in order"):
        allan(np.array(times, dtype=float), np.ones(3), cuts=[2])
