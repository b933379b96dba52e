"""The whole job, from the scope's SCPI to delays, against the simulator's truth and real pulses."""

import csv
import math

import numpy as np
import pytest

ESTIMATES = ("photoelectrons", "gain", "excess_noise", "n0_a2_per_hz")


def test_commands_recover_the_simulators_truth_through_pyvisa(cli, tmp_path):
    lit, dark, calibration = (tmp_path / name for name in ("lit.h5", "dark.h5", "cal.json"))
    capture = ("capture", "sim:keysight", "--shots", "3k", "--reference", 2, "--json", "-o")
    assert cli(*capture, lit).json["shots"] == cli(*capture, dark, "--dark").json["shots"] == 3000
    facts = ("--transimpedance", "5k", "--ionization-ratio", 0.02)
    found = cli("calibrate", lit, "--dark", dark, *facts, "-o", calibration, "--json").json
    excess_noise = 0.02 * 100 + 0.98 * (2 - 1 / 100)
    for name, truth in zip(ESTIMATES, (1000, 100, excess_noise, 9e-24), strict=True):
        assert abs(found[name]["value"] - truth) < 4 * found[name]["stderr"] < 0.12 * truth, name

    assert cli(*capture, tmp_path / "run.h5", "--seed", 5).status == 0
    options = ("--calibration", calibration, "--json")
    timed = cli("process", tmp_path / "run.h5", *options).json
    assert timed["detected"] == 3000
    assert timed["delay_mean_s"] == pytest.approx(50e-9, abs=30e-12)
    # The correlator bound of this bench, and four standard errors of a standard deviation.
    assert timed["delay_std_s"] == pytest.approx(92.6e-12, rel=4 / math.sqrt(6000), abs=0)
    assert cli("process", dark, *options).json["detected"] == 0


@pytest.mark.parametrize("channel", ["returns", "outgoing"])
def test_real_lidar_pulses_are_detected_and_unknowns_say_why(cli, shared_data, tmp_path, channel):
    source = (shared_data / "pulses" / "lidar-lvis" / "shots.npz", "--channel", channel)
    found = cli("calibrate", *source, "-o", tmp_path / "cal.json", "--json").json
    for name in ESTIMATES:
        assert found[name]["value"] is None
        assert found[name]["reason"]
    assert "counts" in found["n0_a2_per_hz"]["reason"]
    table = tmp_path / "shots.csv"
    summary = cli("process", *source, "--calibration", tmp_path / "cal.json", "-o", table, "--json")
    assert summary.json["shots"] == 1000
    assert summary.json["detected"] >= 990

    with table.open() as file:
        delays_s = np.array([float(row["delay_s"] or "nan") for row in csv.DictReader(file)])
    # Echoes from vegetation are skewed, so a delay need not be at the highest sample.
    heights = np.load(source[0])[channel].astype(float)
    heights -= np.median(heights, axis=1, keepdims=True)
    at_delay = heights[np.arange(1000), np.rint(delays_s / 2e-9).astype(int)]
    assert np.all(at_delay > 0.5 * heights.max(axis=1))
    assert np.median(np.abs(delays_s - 2e-9 * heights.argmax(axis=1))) < 1e-9
    peaks_s = 2e-9 * heights.argmax(axis=1)
    assert summary.json["delay_mean_s"] == pytest.approx(peaks_s.mean(), abs=1e-9)


def test_demo_prints_estimates_beside_the_truth_and_leaves_usable_files(cli, tmp_path):
    shown = cli("demo", "-o", tmp_path / "demo", "--json").json
    for name in (*ESTIMATES, "energy_jitter", "time_jitter_s"):
        assert shown[name]["value"] == pytest.approx(shown[name]["truth"], rel=0.06, abs=0), name
    optimal, matched = shown["timing"]["optimal"], shown["timing"]["matched"]
    assert optimal["delay_std_s"] < 0.88 * matched["delay_std_s"]
    assert shown["weak_light"]["optimal"]["detected"] > shown["weak_light"]["matched"]["detected"]

    saved = (tmp_path / "demo" / "moved.h5", "--calibration", tmp_path / "demo" / "cal.json")
    again = cli("process", *saved, "--json").json
    assert again["delay_mean_s"] == pytest.approx(optimal["delay_mean_s"], abs=1e-13)
    refused = cli("demo", "-o", tmp_path / "demo")
    assert (refused.status, "--force" in refused.err) == (2, True)
