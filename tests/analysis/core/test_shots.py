import numpy as np
import pytest
from hypothesis import given, strategies as st

from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.shots import Shots, batches, concatenate


def make_shots(count=9, points=5):
    rng = np.random.default_rng(1)
    return Shots(
        rng.integers(0, 256, (count, points), dtype=np.uint8),
        1e-9,
        scale=0.5,
        offset=-3.0,
        start_offsets_s=rng.random(count) * 1e-9,
        timestamps_s=np.arange(count) * 1e-3,
        reference=Shots(rng.random((count, 3)), 1e-9),
    )


@given(st.integers(1, 30), st.integers(1, 200))
def test_cutting_into_batches_and_joining_loses_nothing(count, max_samples):
    shots = make_shots(count)
    joined = concatenate(list(batches(shots, max_samples)))
    assert joined.codes.dtype == np.uint8
    np.testing.assert_array_equal(joined.values(), shots.values())
    np.testing.assert_array_equal(joined.start_offsets_s, shots.start_offsets_s)
    np.testing.assert_array_equal(joined.timestamps_s, shots.timestamps_s)
    np.testing.assert_array_equal(joined.reference.codes, shots.reference.codes)


def test_joining_other_scales_and_start_times_keeps_volts_times_and_clipping():
    narrow = Shots(np.array([[10, 255]]), 1e-9, scale=0.01, clip_codes=(0, 255))
    wide = Shots(np.array([[10, 20], [10, 200]]), 1e-9, scale=0.02, t0_s=4e-9, clip_codes=(0, 255))
    joined = concatenate([narrow, wide])
    np.testing.assert_allclose(joined.values()[:, 0], [0.1, 0.2, 0.2])
    np.testing.assert_allclose(joined.values()[1:, 1], [0.4, 4.0])
    np.testing.assert_allclose(joined.t0_s + joined.start_offsets_s, [0, 4e-9, 4e-9])
    assert joined.clipped().tolist() == [True, False, False]


def test_padding_is_not_clipping():
    shots = Shots(np.array([[5, 9, 0], [5, 0, 7]]), 1e-9, clip_codes=(0, 255), lengths=[2, 3])
    assert shots.clipped().tolist() == [False, True]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Shots(np.zeros((2, 2, 2)), 1e-9), "one row for each shot"),
        (lambda: Shots(np.zeros((2, 2), complex), 1e-9), "real numbers"),
        (lambda: Shots(np.zeros((2, 2)), 0.0), "positive time"),
        (lambda: Shots(np.zeros((2, 2)), 1e-9, scale=0.0), "scale"),
        (lambda: Shots(np.zeros((2, 2)), 1e-9, timestamps_s=[1.0]), "each of the 2 shots"),
        (lambda: Shots(np.zeros((2, 2)), 1e-9, lengths=[2, 3]), "between 0 and 2"),
        (lambda: Shots(np.zeros((2, 2)), 1e-9, reference=make_shots(3)), "same capture"),
        (lambda: concatenate([make_shots(points=4), make_shots(points=5)]), "one set-up"),
        (lambda: list(batches(np.zeros((2, 2)))), "wrap an array"),
    ],
)
def test_unusable_shots_name_the_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
