"""What scripts get of the experiment: sources of their own, safe controls and the sweeps."""

import numpy as np
import pytest

import apdbench
from apdbench._experiment.sweeps.bias import _fit
from apdbench._experiment.sweeps.points import column
from apdbench.analysis._core import Facts
from apdbench.sim_backend import SimulatedBench
from tests.app.live.support import drawn, recorded

BIAS = apdbench.Control("bias", min=0, max=155, max_step=20, safe=10, value=150)
RECORD = {"sample_rate_hz": 2.5e9, "points": 200, "start_s": 20e-9}


class Digitiser(apdbench.Source):
    closed = False

    def acquire(self, shots, **_):
        return apdbench.Shots(np.ones((min(shots, 7), 50)), 1e-9)

    def close(self):
        self.closed = True


class Listener(apdbench.Operator):
    def __init__(self):
        super().__init__()
        self.asked = []

    def ask(self, instruction, skippable=False):
        self.asked.append(instruction)
        return True


def test_a_source_needs_only_acquire():
    with apdbench.connect(source := Digitiser()) as bench:
        assert bench.capture(20).codes.shape == (20, 50)
        with pytest.raises(apdbench.InputError, match="takes no settings"):
            bench.configure(range_v=1.0)
    assert source.closed


def test_a_source_that_gives_too_much_is_named(monkeypatch):
    monkeypatch.setattr(Digitiser, "acquire", lambda *_, **__: drawn(5))
    with apdbench.connect(Digitiser()) as bench, pytest.raises(apdbench.InstrumentError) as error:
        bench.capture(3)
    assert "Digitiser is faulty" in str(error.value)


def test_saved_shots_replay_once(tmp_path):
    shots = drawn(30)
    with apdbench.connect(apdbench.open_shots(recorded(tmp_path / "a.h5", shots))) as bench:
        bench.capture(10)
        np.testing.assert_array_equal(bench.capture(20).codes, shots.codes[10:])
        with pytest.raises(apdbench.InputError) as error:
            bench.capture(1)
    assert error.value.finding.code == "end-of-shots"


def test_the_operator_sets_what_no_instrument_sets():
    operator = Listener()
    with apdbench.connect(Digitiser(), shutter="operator", controls=[BIAS], operator=operator) as b:
        b.capture(1, dark=True)
        b.capture(1)
    assert [text[:12] for text in operator.asked] == [
        "Block the be",
        "Set the bias",
        "Let the lase",
    ]
    assert [each.code for each in b.reminders] == ["set-by-hand"]


def test_a_script_that_fails_leaves_the_bench_safe():
    with SimulatedBench(bias_v=10) as simulator:
        bench = apdbench.connect(simulator, controls=[BIAS])
        bench.capture(1)
        with pytest.raises(apdbench.InputError, match="outside the limits"), bench:
            bench.set_controls({"bias": 156})
        truth = simulator.truth
    assert (truth.highest_bias_v, truth.bias_v, truth.shutter_open) == (150, 10, False)


def test_cancelling_stops_a_capture():
    with apdbench.connect(Digitiser()) as bench:
        next(batches := bench.stream(10**9))
        bench.operator.cancel.set()
        with pytest.raises(apdbench.CancelledError):
            next(batches)


def test_a_delay_sweep_has_a_slope_of_one_and_goes_back():
    delay = apdbench.Control("delay", min=0, max=1e-6, max_step=1e-6, safe=0, value=50e-9)
    with apdbench.connect("sim:keysight", controls=[delay]) as bench:
        bench.configure(**RECORD)
        design = apdbench.design(apdbench.calibrate(bench.capture(500)), method="matched")
        found = apdbench.delay_sweep(bench, design, [40e-9, 50e-9, 60e-9], shots=200)
        assert bench.simulator.truth.delay_s == 50e-9
        with pytest.raises(apdbench.InputError, match="no bias control"):
            apdbench.bias_sweep(bench, [1, 2, 3], transimpedance_ohm=5e3)
    slope = found.results["slope"]
    assert slope.value == pytest.approx(1, abs=4 * slope.stderr)
    assert slope.stderr < 2e-3


def test_a_bias_sweep_finds_the_charge_and_restores_the_range():
    with apdbench.connect("sim:keysight", controls=[BIAS]) as bench:
        before = bench.configure(**RECORD)
        found = apdbench.bias_sweep(bench, [130, 140, 150], shots=300, transimpedance_ohm=5e3)
        assert bench.scope.settings == before
        truth = bench.simulator.truth
    charge = found.points["output_electrons"][-1].value
    assert charge == pytest.approx(truth.photoelectrons * truth.gain, rel=0.03)


def test_an_uncertain_transimpedance_reaches_a_sweeps_gain_and_k():
    # At these gains F is a straight line, whose slope is k over the transimpedance.
    gains = np.array([20.0, 60.0, 100.0, 150.0])
    excess = 0.02 * gains + 0.98 * (2 - 1 / gains)
    effective = column("", "", 1000 / excess, 10 / excess)
    exact, unsure = (
        _fit(1000 * gains, effective, Facts(transimpedance_ohm=each)) for each in ("5k", "5k±10%")
    )
    for before, after in zip(
        (exact.ionization_ratio, exact.gains[-1]),
        (unsure.ionization_ratio, unsure.gains[-1]),
        strict=True,
    ):
        assert after.value == before.value
        assert np.sqrt(after.stderr**2 - before.stderr**2) == pytest.approx(
            0.1 * after.value, rel=0.3
        )
