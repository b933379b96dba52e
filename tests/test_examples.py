"""Each file in examples/ runs as its first lines say, and finds the simulator's truth."""

import csv
import runpy
from pathlib import Path

import pytest

from apdbench.analysis._correlators.detection.design import design_detector
from apdbench.sim_backend import SimulatedBench
from tests.analysis.support_truth import truth_model

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def assert_near(estimate, truth):
    assert estimate["value"] == pytest.approx(truth, abs=4 * estimate["stderr"])


@pytest.fixture
def run(cli, tmp_path):
    def steps_of(name):
        document = cli("run", EXAMPLES / name, "--simulate", "-o", tmp_path, "--json").json
        assert document["verdict"] == "pass"
        return document["steps"]

    return steps_of


def test_every_example_is_run_here():
    names = [path.name for path in EXAMPLES.iterdir() if path.is_file()]
    assert [name for name in names if f'"{name}"' not in Path(__file__).read_text("utf-8")] == []


def test_calibration_recipe(run, tmp_path):
    steps = run("calibration.toml")
    assert_near(steps["calibration"]["results"]["gain"], 100)
    assert_near(steps["measure"]["results"]["delay_mean_s"], 50e-9)
    assert {path.name for path in tmp_path.iterdir()} == {
        *("recipe.toml", "progress.json", "SIMULATED.txt", "dark.h5", "lit.h5", "measure.h5"),
        *("calibration.json", "design.json", "measure.csv"),
        *("results.json", "results.csv", "junit.xml", "report.html"),
    }


def test_bias_sweep_recovers_k_each_gain_and_the_best_bias(run, tmp_path):
    results = run("bias-sweep.toml")["bias-sweep"]["results"]
    ratio = results["ionization_ratio"]
    assert ratio["value"] == pytest.approx(0.02, rel=0.2)
    assert_near(ratio, 0.02)
    with (tmp_path / "bias-sweep.csv").open(newline="") as file:
        points = list(csv.DictReader(file))
    assert len(points) >= 5
    best_v, least = results["best_bias_v"]["value"], {}
    for point in points:
        bench = SimulatedBench(bias_v=float(point["bias_v"]), dark_rate_hz=2e9)
        truth = bench.truth
        if abs(truth.bias_v - best_v) < 7.5:
            model = truth_model(bench, points=200, t0_s=10e-9, oversampling=2)
            least[truth.bias_v] = truth.photoelectrons * design_detector(model).sensitivity()
        for name in ("gain", "excess_noise"):
            found = {"value": float(point[name]), "stderr": float(point[f"{name}_stderr"])}
            assert_near(found, getattr(truth, name))
    assert min(least) < best_v == min(least, key=least.get) < max(least)
    assert_near(results["sensitivity_photoelectrons"], min(least.values()))


def test_light_and_delay_sweeps(run):
    steps = run("light-and-delay.toml")
    assert_near(steps["delay-sweep"]["results"]["slope"], 1)
    found = steps["attenuation-sweep"]["results"]["sensitivity_photoelectrons"]
    predicted = steps["calibration"]["results"]["sensitivity_photoelectrons"]
    assert_near(found, predicted["value"])


def test_script(capsys):
    summary = runpy.run_path(str(EXAMPLES / "measure.py"))["summary"]
    assert summary.delay_mean_s == pytest.approx(50e-9, abs=50e-12)
    assert "Detected 1000 of 1000" in capsys.readouterr().out


def test_a_users_tests(pytester, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makepyfile(test_user=(EXAMPLES / "test_receiver.py").read_text("utf-8"))
    pytester.runpytest_subprocess("-p", "apdbench").assert_outcomes(passed=3)
