"""Made-up receivers, and the real noise records."""

from dataclasses import replace

import numpy as np

from apdbench.analysis._core.model import ReceiverModel
from apdbench.analysis._core.shots import Shots
from tests.analysis.calibration.support_noise import noise_model


def impulse_model(counts, *, variance, points=1000, **fields):
    """The paper's receiver: each photoelectron of mean gain adds 1 to one sample."""
    counts = np.asarray(counts, dtype=float)
    defaults = {
        "dt_s": 1.0,
        "unit": "V",
        "points": points,
        "t0_s": 0.0,
        "polarity": 1,
        "baseline": 0.0,
        "oversampling": 1,
        "pulse": counts,
        "peak_index": int(np.argmax(counts)),
        "arrival_s": points // 2,
        "counts": counts,
        "response": np.ones(1),
        "response_origin": 0,
        "gain_law": "fixed",
        "gain": 1.0,
        "excess_noise": 1.0,
        "dark_rate_hz": 0.0,
        "noise_autocovariance": np.array([variance], dtype=float),
    }
    return ReceiverModel(**defaults | fields)


def bell(width, height=1.0):
    """A Gaussian pulse whose full width at half maximum is ``width`` samples."""
    return height * 0.5 ** ((2 * np.arange(-2 * width, 2 * width + 1) / width) ** 2)


def model_of_noise(records, pulse_width):
    """A weak pulse on this noise, as calibration measures it."""
    model = impulse_model(bell(pulse_width, 1e4), variance=1, points=records.shape[1])
    size = 3 * records.std(axis=1).mean() / 1e4
    fields = noise_model(Shots(records, 1.0))
    return replace(model, pulse=model.pulse * size, response=model.response * size, **fields)


def real_noise(folder, name):
    """Pulse-free records of a public data set, and the width of its pulses in samples."""
    if name == "lvis":
        with np.load(folder / "pulses/lidar-lvis/shots.npz") as stored:
            return stored["returns"][:, :280].astype(float), 4
    if name == "drs4":
        events = np.fromfile(folder / "pulses/drs4-pulses/test.dat", "<u2", offset=4112)
        return events.reshape(1000, 1044)[:, 20:][:, 10:480] / -65536, 20
    events = np.fromfile(folder / "formats/caen/one_channel_WD1.dat", "<u2")
    return events.reshape(10002, 142)[:, 12:].astype(float), 5


def false_alarms(detector, model, records):
    y = records if model.pickup is None else records - model.pickup
    return int((detector.statistic(y)[0] > detector.threshold).sum())
