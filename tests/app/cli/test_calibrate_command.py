import numpy as np
import pytest

from apdbench._storage.calibration_file import load_calibration
from apdbench.sim_backend import SimulatedBench


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("captures")
    with SimulatedBench(energy_jitter=0.08) as bench:
        for name in ("lit", "dark"):
            drawn = bench.draw(1500, points=300, t0_s=-20e-9, lit=name == "lit")
            np.savez(folder / f"{name}.npz", dt=drawn.dt_s, samples=drawn.volts)
    return folder


def test_json_and_the_saved_file_hold_the_estimates(cli, folder, tmp_path):
    facts = "--transimpedance", "5kohm", "--ionization-ratio", "0.02", "--bandwidth", "400MHz"
    files = folder / "lit.npz", "--dark", folder / "dark.npz", "-o", tmp_path / "cal.json"
    printed = cli("calibrate", *files, *facts, "--json").json
    true = {"gain": 100, "photoelectrons": 1000, "n0_a2_per_hz": 9e-24, "energy_jitter": 0.08}
    for name, value in true.items():
        assert abs(printed[name]["value"] - value) < 4 * printed[name]["stderr"] < 0.2 * value
    assert printed["dark_rate_hz"]["value"] is None
    assert "no dark avalanches" in printed["dark_rate_hz"]["reason"]
    assert printed["bandwidth_hz"]["given"]
    assert printed["warnings"] == []
    loaded = load_calibration(tmp_path / "cal.json")
    assert loaded.gain.value == printed["gain"]["value"]
    assert loaded.provenance["files"]["dark"] == [str(folder / "dark.npz")]
    assert loaded.provenance["facts"]["transimpedance_ohm"] == 5e3


def test_the_table_says_what_would_settle_an_unknown(cli, folder):
    lines = cli("calibrate", folder / "lit.npz").out.splitlines()
    *_, shown, note = next(line for line in lines if line.startswith("Noise density")).split()
    assert shown == "unknown"
    assert f"{note:>2}  the transimpedance is unknown: give it" in lines


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["dark.npz"], "no pulse"),
        (["lit.npz", "--gain", "0.5"], "gain M is 0.5"),
        (["lit.npz", "--bandwidth", "4ns"], "cannot read '4ns'"),
        (["lit.npz", "--dark", "absent.npz"], "absent.npz"),
        (["lit.npz", "-o", "dark.npz"], "already exists"),
        (["lit.npz", "--dark", "dark.npz", "-o", "dark.npz", "--force"], "is an input"),
    ],
)
def test_bad_input_exits_2_and_spoils_nothing(cli, folder, monkeypatch, words, message):
    monkeypatch.chdir(folder)
    before = {path.name: path.stat().st_size for path in folder.iterdir()}
    finished = cli("calibrate", *words)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err
    assert {path.name: path.stat().st_size for path in folder.iterdir()} == before
