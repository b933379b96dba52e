import re
from functools import cache

import pytest

from apdbench._live.drift import DriftWatch
from apdbench.analysis._correlators.designs import design
from apdbench.analysis._kernel.processing import process
from tests.app.live.support import calibration, drawn


@cache
def designed(level):
    return design(calibration(), level=level, method="matched")


def findings(level=1.0, **changes):
    shots, watch = drawn(500, **changes), DriftWatch(designed(level))
    for start in range(0, 500, 100):
        watch.add(shots[start : start + 100])
    return watch.findings(process(shots, designed(level)))


@pytest.mark.parametrize(
    "harmless",
    [{}, {"delays_s": 40e-9}, {"energy_jitter": 0.2}, {"level": 0.1, "photoelectrons": 100}],
)
def test_a_bench_as_designed_for_has_not_drifted(harmless):
    assert findings(**harmless) == []


@pytest.mark.parametrize(
    ("changes", "words", "size"),
    [
        ({"gain": 70}, "pulses are", 0.7),
        ({"photoelectrons": 1300}, "pulses are", 1.3),
        ({"n0_a2_per_hz": 4 * 9e-24, "scope_noise_v": 2 * 0.1e-3}, "the noise is", 2.0),
        ({"lit": False}, "% of pulses are detected, not 100 %", 0.0),
    ],
)
def test_each_kind_of_drift_is_named_with_its_size(changes, words, size):
    (text,) = findings(**changes)
    assert words in text
    assert float(re.search(r"[\d.]+", text)[0]) == pytest.approx(size, rel=0.03)
