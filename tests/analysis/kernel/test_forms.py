"""When the kernel is compiled, and that its screening pass and its two forms change nothing."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, strategies as st

from apdbench import Flag, InputError, Measurement, design, process, save_calibration
from apdbench.analysis._core.shots import concatenate
from apdbench.analysis._kernel import compile as compiling
from apdbench.sim_backend import SimulatedBench
from tests.analysis.correlators.delay.support import calibration_of, draw, exact_calibration

GRID = {"t0_s": -100e-9, "points": 1100, "bits": 8}


@cache
def calibrated():
    return calibration_of(SimulatedBench(seed=3), 600)


@cache
def on_long_records(gate_s, pickup):
    calibration = exact_calibration(SimulatedBench(), t0_s=GRID["t0_s"], points=GRID["points"])
    wave = 1e-4 * np.sin(np.arange(GRID["points"]) / 3) if pickup else None
    calibration = replace(calibration, model=replace(calibration.model, pickup=wave))
    return design(calibration, method="matched", gate_s=gate_s, pfa=0.1)


def in_both_forms(job):
    for form in ("compiled", "numpy"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("APDBENCH_KERNEL", form)
            yield job()


@given(
    seed=st.integers(0, 1000),
    gate_s=st.sampled_from([None, (-70e-9, 200e-9)]),
    pickup=st.booleans(),
    step=st.sampled_from([1e-5, 3e-4, 1e-3, 5e-3]),
    kind=st.sampled_from(["i2", "f4"]),
    noise=st.sampled_from([0, 0.3, 1, 4, 20]),
    pulses=st.sampled_from([0, 1, 8]),
)
def test_the_screen_loses_no_peak_and_no_rival(seed, gate_s, pickup, step, kind, noise, pulses):
    """Only the compiled form skips blocks. Steps and near ties are the hardest case for it."""
    chosen, rng = on_long_records(gate_s, pickup), np.random.default_rng(seed)
    rms = np.sqrt(chosen.calibration.model.noise_autocovariance[0])
    heights = noise * rng.normal(size=(24, GRID["points"]))
    for row in heights:
        size = 2 ** rng.uniform(0, 6) * rng.choice([1, 1, -1])
        for at in rng.integers(0, len(row), pulses):
            row[at : at + 40] += size * rng.uniform(0.95, 1)
    codes = heights * rms / step
    codes = (np.rint(codes.clip(-3e4, 3e4)) if kind == "i2" else codes).astype(kind)
    shots = replace(draw(SimulatedBench(), 1, **GRID)[0], codes=codes, scale=step, clip_codes=None)
    compiled, plain = in_both_forms(lambda: process(shots, chosen))
    np.testing.assert_allclose(compiled.statistic, plain.statistic, rtol=1e-4, atol=1e-3)
    np.testing.assert_array_equal(compiled.detected, plain.detected)
    if noise:  # Without any, flat tops tie.
        np.testing.assert_array_equal(
            *(each.flags & Flag.AMBIGUOUS.value for each in (compiled, plain))
        )


def test_both_forms_follow_the_noise_time_faint_pulses_and_part_returns_alike():
    bench, chosen = SimulatedBench(seed=4), design(calibrated())
    faint, first, second, dark = (
        draw(bench, 40, **options)[0]
        for options in (
            {"level": 0.13},
            {"level": 5},
            {"delay_s": 6e-9, "level": 3},
            {"lit": False},
        )
    )
    pairs = replace(first, codes=first.codes + second.codes)[:6]
    shots = concatenate([faint, pairs, *(replace(dark, codes=k * dark.codes) for k in (2, 2.1))])

    def measured():
        measurement = Measurement(chosen, returns=2)
        return measurement.add(shots), measurement.readings()

    (compiled, readings), (plain, same) = in_both_forms(measured)
    assert readings.returns[1].detected >= len(pairs)
    assert readings.threshold > 1.5 * chosen.threshold
    assert same.threshold == pytest.approx(readings.threshold, rel=1e-4)
    assert [each.code for each in same.findings] == [each.code for each in readings.findings]
    np.testing.assert_array_equal(plain.flags, compiled.flags)
    np.testing.assert_allclose(plain.delay_s, compiled.delay_s, rtol=0, atol=1e-13)
    np.testing.assert_allclose(plain.delay_stderr_s, compiled.delay_stderr_s, rtol=1e-3)


def test_a_wrong_choice_of_form_is_refused(monkeypatch):
    monkeypatch.setenv("APDBENCH_KERNEL", "fast")
    with pytest.raises(InputError, match="numpy or compiled"):
        process(draw(SimulatedBench(), 2)[0], design(calibrated(), method="matched"))


@pytest.mark.parametrize("count", [20, compiling.SMALL_JOB + 1], ids=["small", "large"])
def test_the_command_works_with_a_broken_numba_and_a_small_job_never_asks_for_it(tmp_path, count):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    save_calibration(calibrated(), tmp_path / "cal.json")
    shots = draw(SimulatedBench(seed=5), count)[0]
    np.save(tmp_path / "shots.npy", shots.codes)
    words = ["process", "shots.npy", "--dt", "0.4ns", "--calibration", "cal.json", "--json"]
    command = [sys.executable, "-X", "importtime", "-m", "apdbench", *words]
    environment = {k: v for k, v in os.environ.items() if k != "APDBENCH_KERNEL"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    printed = json.loads(done.stdout)
    expected = process(replace(shots, t0_s=0.0), design(calibrated()))
    assert printed["delay_mean_s"] == pytest.approx(expected.delay_s.mean(), abs=1e-13)
    warned = [each for each in printed["findings"] if each["code"] == "not-compiled"]
    assert len(warned) == done.stderr.count("Numba needs another NumPy") == (count > 20)
    assert "scipy.stats" not in done.stderr


@pytest.mark.parametrize("writable", [True, False], ids=["user's folder", "no folder"])
def test_compilation_is_cached_where_the_install_is_read_only(tmp_path, writable):
    (tmp_path / "installed.py").write_text(
        "import numpy as np\n"
        "from apdbench.analysis._kernel.compile import entry_point\n"
        "@entry_point\n"
        "def fill(codes):\n"
        "    for n in range(len(codes)):\n"
        "        codes[n] = 7\n"
        "fill(codes := np.zeros(2))\n"
        "assert codes.sum() == 14\n"
    )
    # A file in a folder's place stops even the superuser.
    (tmp_path / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if writable else home.touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(home))
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | homes
    environment["APDBENCH_KERNEL"] = "compiled"
    subprocess.run([sys.executable, "installed.py"], cwd=tmp_path, env=environment, check=True)
    if sys.platform != "win32":  # Windows does not take the folder from the environment.
        assert any(tmp_path.rglob("*.nbc")) == writable
