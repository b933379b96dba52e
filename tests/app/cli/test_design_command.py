import csv
import json

import numpy as np
import pytest

from apdbench._storage.calibration_file import load_calibration, save_calibration
from apdbench.analysis._core.settings import METHODS
from apdbench.analysis._correlators.designs import design
from apdbench.analysis._kernel.processing import process
from apdbench.sim_backend import SimulatedBench
from tests.analysis.correlators.delay.support import calibration_of, draw


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("design") / "cal.json"
    save_calibration(calibration_of(SimulatedBench(seed=21), 600), path)
    return path


def test_predicts_each_method(cli, saved):
    found = cli("design", saved, "--level", "0.18", "--gate", "45ns:55ns", "--json").json
    methods = found["methods"]
    assert tuple(methods) == METHODS
    assert found["gate_s"] == [45e-9, 55e-9]
    assert found["threshold"] == methods["optimal"]["threshold"]
    misses = [methods[name]["miss_probability"] for name in ("optimal", "matched", "leading-edge")]
    assert 0 < misses[0] <= misses[1] < misses[2] < 1
    assert found["delay_error_s"] == pytest.approx(found["delay_bound_s"], rel=0.02)
    assert found["delay_error_s"] < 0.95 * methods["matched"]["delay_error_s"]


def test_json_weights_reproduce_process_as_documented(cli, saved, tmp_path):
    done = cli("design", saved, "-o", tmp_path / "w.json")
    assert all(method in done.out for method in (*METHODS, "correlator bound"))
    stored = json.loads((tmp_path / "w.json").read_text(encoding="utf-8"))
    assert (stored["format"], stored["version"]) == ("apdbench-weights", 1)
    shots, _ = draw(SimulatedBench(seed=22), 1)
    found = process(shots, design(load_calibration(saved)))

    y = stored["polarity"] * shots.values()[0] - np.array(stored["pickup"] or 0.0)
    detection, delay = stored["detection"], stored["delay"]
    taps, origin = len(detection["weights"]), detection["origin"]
    padded = np.pad(y - y.mean(), (origin, taps - 1 - origin))
    z = detection["scales"] * np.correlate(padded, detection["weights"])
    assert z.max() == pytest.approx(found.statistic[0], rel=1e-4)

    position = (found.delay_s[0] - stored["t0_s"]) / stored["dt_s"]
    whole, phase = divmod(round(position * delay["phases"]), delay["phases"])
    row = delay["levels"].index(1.0)
    window = y[whole - delay["origin"] :][: len(delay["weights"][row][phase])]
    level = window @ delay["level_weights"][row][phase]
    late_s = (window @ delay["weights"][row][phase] - delay["offsets_s"][phase]) / level
    assert level == pytest.approx(found.level[0], rel=0.01)
    arrival_s = stored["t0_s"] + (whole + phase / delay["phases"]) * stored["dt_s"] + late_s
    assert arrival_s == pytest.approx(found.delay_s[0], abs=15e-12)


def test_csv_weights(cli, saved, tmp_path):
    assert cli("design", saved, "--method", "matched", "-o", tmp_path / "w.csv").status == 0
    with (tmp_path / "w.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    table = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    truth = SimulatedBench().truth
    late = truth.mean_v(truth.arrival_s + table["time_s"] - 100e-12)
    assert late @ table["delay_weight"] == pytest.approx(100e-12, abs=35e-12)
    for name in ("detection_weight", "delay_correlator"):
        assert np.corrcoef(late, table[name])[0, 1] > 0.97
    assert set(table["version"]) == {1}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--gate", "40ns"], "START:STOP"),
        (["--gate", "60ns:40ns"], "after it stops"),
        (["--gate", "40us:60us"], "outside the record, which covers 0 s to 99.6 ns"),
        (["--gate", "1V:2V"], "cannot read"),
        (["--method", "best"], "choose from"),
        (["--level", "0"], "level"),
        (["--pfa", "2"], "false-alarm"),
        (["-o", "weights.txt"], ".json or .csv"),
    ],
)
def test_bad_options(cli, saved, words, message):
    done = cli("design", saved, *words)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.parametrize("force", [[], ["--force"]])
def test_the_calibration_is_never_overwritten(cli, saved, force):
    before = saved.read_bytes()
    assert cli("design", saved, "-o", saved, *force).status == 2
    assert saved.read_bytes() == before
