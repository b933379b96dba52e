from dataclasses import replace

import numpy as np
import pytest

from apdbench.analysis._correlators.detection.design import design_detector
from tests.analysis.correlators.detection.support_models import (
    bell,
    false_alarms,
    impulse_model,
    model_of_noise,
    real_noise,
)


def spiky(random, records):
    spikes = random.exponential(4, (records, 100)) * (random.random((records, 100)) < 0.002)
    return random.normal(size=(records, 100)) + spikes


def test_gaussian_noise_confirms_the_model():
    model = model_of_noise(np.random.default_rng(0).normal(size=(2000, 100)), 4)
    checked, trusted = (
        design_detector(each, method="matched")
        for each in (model, replace(model, noise_records=None))
    )
    assert (checked.threshold, checked.warnings) == (trusted.threshold, ())
    assert checked.verified_pfa == pytest.approx(10 / 2000)
    assert trusted.verified_pfa is None


@pytest.mark.parametrize("pfa", [1e-2, 1e-3])
def test_the_threshold_follows_spikes_also_beyond_the_verified_rate(pfa):
    random = np.random.default_rng(1)
    model, fresh = model_of_noise(spiky(random, 4000), 2), spiky(random, 40_000)
    detector = design_detector(model, pfa=pfa, method="matched")
    assert 0.3 < false_alarms(detector, model, fresh) / (pfa * len(fresh)) < 2
    assert 0.3 < false_alarms(detector, model, fresh[:, :50]) / (pfa * len(fresh)) < 2
    (warning,) = detector.warnings
    assert "verified down to a false-alarm probability of 0.0025" in warning
    assert ("extrapolated" in warning) == (pfa < 0.0025)
    trusting = design_detector(replace(model, noise_records=None), pfa=pfa, method="matched")
    assert false_alarms(trusting, model, fresh) > 5 * pfa * len(fresh)


def test_too_few_records_verify_nothing():
    model = model_of_noise(np.random.default_rng(2).normal(size=(12, 100)), 4)
    assert design_detector(model, method="matched").verified_pfa is None


@pytest.mark.parametrize("name", ["lvis", "drs4", "caen"])
def test_real_noise_with_the_threshold_set_on_the_other_half(shared_data, name):
    records, width = real_noise(shared_data, name)
    # Alternate records: in the CAEN run an interferer is on for one late stretch only.
    halves, alarms = (records[::2], records[1::2]), 0
    for known, fresh in (halves, halves[::-1]):
        model = model_of_noise(known, width)
        alarms += false_alarms(design_detector(model, pfa=1e-2), model, fresh)
    assert 0.5 <= alarms / (1e-2 * len(records)) <= 2


def test_records_shorter_than_the_pulse_verify_nothing():
    records = np.random.default_rng(3).normal(size=(900, 5))
    model = impulse_model(bell(14), variance=1, points=80, noise_records=records)
    assert design_detector(model, method="matched").verified_pfa is None
