"""One folder and one bench serve one run, and a bad capture can be taken again."""

import json
import subprocess
import sys

import pytest

from apdbench import InputError, connect, open_shots, run_recipe
from apdbench._experiment.locks import exclusive, folder_key, instrument_key
from apdbench.sim_backend import SimulatedBench
from tests.app.recipe.support import SCOPE, lit, recipe, wired, write

HOLD = """
import sys
from apdbench._experiment.locks import exclusive
with exclusive(sys.argv[1], ""):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr("apdbench._present.report.draw", lambda *_, **__: b"")


@pytest.mark.parametrize("more", [(), ("--resume",), ("--force",)])
def test_a_folder_in_use_is_refused_before_any_instrument(more, cli, tmp_path):
    with SimulatedBench() as bench, exclusive(folder_key(tmp_path / "out"), ""):
        path = write(tmp_path, wired(bench, lit()))
        ended = cli("run", path, "-o", tmp_path / "sub" / ".." / "out", *more)
        assert (ended.status, "in use by another run" in ended.err) == (2, True)
        assert (bench.scope_log, len(bench.truth.bias_history_v)) == ((), 1)


def test_a_bench_in_use_is_not_even_made_safe(cli, tmp_path):
    with SimulatedBench() as bench:
        path = write(tmp_path, wired(bench, lit()))
        with connect(bench, controls=[]):
            said = len(bench.scope_log)
            ended = cli("run", path, "-o", tmp_path / "out")
            assert (ended.status, "in use by another run" in ended.err) == (2, True)
            assert (len(bench.scope_log), bench.truth.bias_history_v) == (said, (150,))
            assert bench.truth.shutter_open
        assert cli("run", path, "-o", tmp_path / "out").status == 0


def test_another_process_blocks_until_it_is_killed(cli, tmp_path):
    with SimulatedBench() as bench:
        server = bench.serve()
        path = write(tmp_path, wired(server, lit()))
        command = [sys.executable, "-c", HOLD, instrument_key(server.aux_resource)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            assert holder.stdout.readline()
            assert cli("run", path, "-o", tmp_path / "out").status == 2
            holder.kill()
        assert cli("run", path, "-o", tmp_path / "out").status == 0


def test_the_addresses_of_one_instrument_share_a_lock():
    one = ["TCPIP::a.invalid::INSTR", "tcpip0::A.invalid::5025::socket", "a.invalid"]
    one += ["TCPIP::a.invalid::hislip0::INSTR", "TCPIP::a.invalid::inst0::INSTR", "VICP::a.invalid"]
    others = ["TCPIP::a.invalid::gpib0,5::INSTR", "TCPIP::a.invalid::4001::SOCKET", "b.invalid"]
    others += ["127.0.0.1:5025", "127.0.0.1:4000", "GPIB0::5::INSTR", "GPIB0::6::INSTR"]
    assert len(set(map(instrument_key, one))) == 1
    assert len(set(map(instrument_key, [one[0], *others]))) == 1 + len(others)


@pytest.mark.parametrize("auto_range", [False, True])
def test_resuming_takes_again_what_could_not_be_calibrated(auto_range, tmp_path, capsys):
    steps = {"action": "dark", "shots": 100}, lit(200), "calibrate"
    path = write(tmp_path, recipe(*steps, scope=SCOPE | {"auto_range": auto_range}))
    out = tmp_path / "out"
    with SimulatedBench() as bench:
        bench.update(attenuation_db=120)
        with pytest.raises(InputError, match="pulse"):
            run_recipe(path, out, simulate=bench)
        assert "captures again from the step 'dark'" in capsys.readouterr().err
        blocked = (out / "lit.h5").read_bytes()
        bench.update(attenuation_db=0)
        result = run_recipe(path, out, simulate=bench, resume=True)
        height = bench.truth.mean_v(bench.truth.arrival_s)
    assert result.results["calibration.pulse_height"].value == pytest.approx(height, rel=0.05)
    assert (out / "rejected/1-lit.h5").read_bytes() == blocked
    assert not open_shots(out / "lit.h5").read().clipped().any()


def test_retake_keeps_the_earlier_steps(cli, tmp_path):
    path, out = write(tmp_path, recipe(lit(), lit(), lit())), tmp_path / "out"
    assert cli("run", path, "-o", out).status == 0
    before = {each.name: each.read_bytes() for each in out.glob("*.h5")}
    assert "choose from lit, lit-2" in cli("run", path, "-o", out, "--retake", "dark").err
    assert cli("run", path, "-o", out, "--retake", "lit-2").status == 0
    assert [name for name in before if (out / name).read_bytes() == before[name]] == ["lit.h5"]
    assert json.loads((out / "progress.json").read_bytes())["retake"] is None
    assert cli("run", path, "-o", out, "--force").status == 0
    assert not (out / "rejected").exists()
