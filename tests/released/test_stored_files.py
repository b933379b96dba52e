"""What release 40db211 stored still opens whole, and what it wrote keeps its keys.

v1/ holds frozen copies of each format, which are never regenerated. The other files are read from
../shared/released. What a file holds is read here with json, csv and h5py alone.
"""

import base64
import csv
import json
import shutil
import tomllib
import zlib
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import apdbench
from apdbench.sim_backend import SimulatedBench

RELEASE = "40db211"
FROZEN = Path(__file__).with_name("v1")
RUN_RECORDS = (
    *("recipe.toml", "progress.json", "SIMULATED.txt"),
    *("results.json", "results.csv", "junit.xml"),
)
COVERED = set()


def covers(*names):
    """Note that a test reads these files."""
    COVERED.update(names)
    return lambda test: test


def each_of(*names):
    COVERED.update(names)
    return pytest.mark.parametrize("name", names)


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stored(request):
    def path_of(name):
        if (FROZEN / name).exists():
            return FROZEN / name
        return request.getfixturevalue("shared_releases") / RELEASE / name

    return path_of


def read_json(path):
    return json.loads(path.read_bytes())


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def keys(value, at=""):
    """The path of every key, at any depth."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{at}[]")}
    if isinstance(value, dict):
        paths = {f"{at}/{name}": item for name, item in value.items()}
        return {key for path, item in paths.items() for key in (path, *keys(item, path))}
    return set()


def assert_keys_stay(new, old):
    assert sorted(keys(old) - keys(new)) == []


def assert_same_estimate(new, old):
    """A later release may do better, but on the same shots it stays within the error bar."""
    assert new["value"] == pytest.approx(old["value"], abs=2 * old["stderr"])


def assert_same_shots(new, old):
    assert_array_equal(np.array(new["detected"], int), np.array(old["detected"], int))
    moved_s = np.array(new["delay_s"], float) - np.array(old["delay_s"], float)
    assert np.all(np.abs(moved_s) < np.array(old["delay_stderr_s"], float))
    for column in ("statistic", "delay_stderr_s", "level"):
        assert_allclose(np.array(new[column], float), np.array(old[column], float), rtol=0.2)


def assert_same_table(new_path, old_path):
    new, old = read_table(new_path), read_table(old_path)
    assert list(new)[: len(old)] == list(old)
    assert new["shot"] == old["shot"]
    assert_same_shots(new, old)


def assert_same_weights(new_path, old_path):
    new, old = read_json(new_path), read_json(old_path)
    assert_keys_stay(new, old)
    for key in ("format", "method", "pfa", "gate_s", "dt_s", "points", "t0_s", "unit", "polarity"):
        assert new[key] == old[key]
    assert new["threshold"] == pytest.approx(old["threshold"], rel=0.05)
    assert new["delay_error_s"] == pytest.approx(old["delay_error_s"], rel=0.1, abs=0)
    for part in ("detection", "delay"):
        for key, values in old[part].items():
            assert np.ndim(new[part][key]) == np.ndim(values), key


@each_of(
    *("lit.h5", "dark.h5", "run/lit.h5", "run/dark.h5", "run/measure.h5"),
    *("interrupted-run/lit.h5", "interrupted-run/dark.h5"),
)
def test_a_recording_opens_whole(name, stored):
    shots = apdbench.open_shots(stored(name))
    signal = list(shots)
    with h5py.File(stored(name)) as file:
        assert (shots.count, shots.points) == file["signal/codes"].shape
        assert (shots.notes, list(shots.warnings)) == (file.attrs["notes"], [])
        for role, batches in ("signal", signal), ("reference", [b.reference for b in signal]):
            group, start = file[role], 0
            for batch in batches:
                span = slice(start, start := start + len(batch))
                rows, codes = group["shots"][span], group["codes"][span]
                assert_array_equal(batch.codes, codes)
                volts = codes * rows["scale"][:, None] + rows["offset"][:, None]
                assert_array_equal(batch.values(), volts)
                starts_s = rows["t0_s"] + rows["start_offset_s"]
                assert_allclose(batch.t0_s + batch.start_offsets_s, starts_s, rtol=1e-12)
                assert_array_equal(batch.timestamps_s, rows["timestamp_s"])
                assert {batch.clip_codes} == set(rows[["clip_low", "clip_high"]].tolist())
                assert {key: getattr(batch, key) for key in group.attrs} == dict(group.attrs)
                settings = json.loads(file["settings"][rows["settings"][0]])
                assert batch.settings == {**settings, "simulated": True}
            assert start == len(group["codes"])


def unpacked(value):
    def inflated(key, dtype):
        return np.frombuffer(zlib.decompress(base64.b64decode(value[key])), dtype)

    if not isinstance(value, dict):
        return value
    if "float64" in value:
        return inflated("float64", "<f8").reshape(value["shape"])
    return inflated("levels", "<f8")[inflated("uint16", "<u2")].reshape(value["shape"])


@each_of("cal.json", "run/calibration.json")
def test_a_calibration_opens_whole(name, stored, tmp_path):
    raw, calibration = read_json(stored(name)), apdbench.load_calibration(stored(name))
    assert [str(warning) for warning in calibration.warnings] == raw["warnings"]
    assert list(calibration.lines_hz) == raw["lines_hz"]
    assert dict(calibration.provenance) == {**raw["provenance"], "simulated": True}
    parts = {key: part for key, part in raw.items() if isinstance(part, dict)}
    del parts["provenance"]
    # The models' contents are private, so they are seen in a saved copy.
    apdbench.save_calibration(calibration, tmp_path / "again.json")
    again = read_json(tmp_path / "again.json")
    for key, part in parts.items():
        for field, value in part.items():
            assert_array_equal(unpacked(again[key][field]), unpacked(value), f"{key}.{field}")
            if not key.endswith("model"):
                loaded = getattr(getattr(calibration, key), field)
                assert_array_equal(loaded, unpacked(value), f"{key}.{field}")


@covers("info.out.json")
def test_info_prints_the_same(cli):
    new, old = cli("info", FROZEN / "lit.h5", "--json").json, read_json(FROZEN / "info.out.json")
    assert_keys_stay(new, old)
    plain = [key for key, value in old.items() if not isinstance(value, dict)]
    assert [new[key] for key in plain] == [old[key] for key in plain]
    assert all(old[key].items() <= new[key].items() for key in ("about", "settings"))


@covers("calibrate.out.json")
def test_calibrate_keeps_its_keys(cli):
    facts = ("--transimpedance", "5k", "--ionization-ratio", 0.02)
    new = cli("calibrate", FROZEN / "lit.h5", "--dark", FROZEN / "dark.h5", *facts, "--json").json
    old = read_json(FROZEN / "calibrate.out.json")
    assert_keys_stay(new, old)
    for key in ("photoelectrons", "gain", "excess_noise", "n0_a2_per_hz", "bandwidth_hz"):
        assert_same_estimate(new[key], old[key])


@covers("design.out.json", "weights.json")
def test_design_keeps_its_keys_and_its_weights_file(cli, tmp_path):
    new = cli("design", FROZEN / "cal.json", "-o", tmp_path / "weights.json", "--json").json
    assert_keys_stay(new, read_json(FROZEN / "design.out.json"))
    assert_same_weights(tmp_path / "weights.json", FROZEN / "weights.json")


@covers("process.out.json", "shots.csv")
def test_process_keeps_its_keys_and_its_table(cli, tmp_path):
    words = ("process", FROZEN / "lit.h5", "--calibration", FROZEN / "cal.json", "--json")
    new = cli(*words, "-o", tmp_path / "shots.csv").json
    old = read_json(FROZEN / "process.out.json")
    assert_keys_stay(new, old)
    assert new["delay_mean_s"] == pytest.approx(old["delay_mean_s"], abs=old["origin_stderr_s"])
    assert_same_table(tmp_path / "shots.csv", FROZEN / "shots.csv")


@covers("shots.h5")
def test_process_keeps_its_hdf5_results(cli, tmp_path):
    words = ("process", FROZEN / "lit.h5", "--calibration", FROZEN / "cal.json")
    assert cli(*words, "-o", tmp_path / "shots.h5").status == 0
    with h5py.File(tmp_path / "shots.h5") as new, h5py.File(FROZEN / "shots.h5") as old:
        assert set(old.attrs) <= set(new.attrs)
        assert new.attrs["format"] == old.attrs["format"]
        assert_keys_stay(json.loads(new.attrs["metadata"]), json.loads(old.attrs["metadata"]))
        assert [new[column].dtype for column in old] == [old[column].dtype for column in old]
        assert dict(old["flags"].attrs).items() <= dict(new["flags"].attrs).items()
        assert_same_shots(new, old)


@covers("run/design.json", "run/measure.csv")
def test_the_files_of_a_run_give_its_weights_and_shots_again(stored, tmp_path):
    calibration = apdbench.load_calibration(stored("run/calibration.json"))
    design = apdbench.design(calibration, gate_s=(40e-9, 60e-9))
    apdbench.save_weights(design, tmp_path / "design.json")
    assert_same_weights(tmp_path / "design.json", stored("run/design.json"))
    parts = [apdbench.process(b, design) for b in apdbench.open_shots(stored("run/measure.h5"))]
    apdbench.save_results(apdbench.ShotResults.concatenate(parts), tmp_path / "measure.csv")
    assert_same_table(tmp_path / "measure.csv", stored("run/measure.csv"))


def junit_names(folder):
    tree = ElementTree.parse(folder / "junit.xml")
    return {(node.tag, key, node.get("name")) for node in tree.iter() for key in node.attrib}


def assert_like_the_finished_run(folder):
    run = FROZEN / "run"
    new, old = read_json(folder / "results.json"), read_json(run / "results.json")
    assert_keys_stay(new, old)
    for key in ("format", "title", "simulated", "verdict", "record"):
        assert new[key] == old[key]
    assert set(read_json(run / "progress.json")["files"]) <= files_in(folder)
    assert (folder / "recipe.toml").read_bytes() == (run / "recipe.toml").read_bytes()
    new_table, old_table = read_table(folder / "results.csv"), read_table(run / "results.csv")
    assert list(new_table)[: len(old_table)] == list(old_table)
    assert set(old_table["name"]) <= set(new_table["name"])
    assert junit_names(run) <= junit_names(folder)


@covers("recipe.toml", *(f"run/{name}" for name in RUN_RECORDS))
def test_the_recipe_runs(cli, tmp_path):
    printed = cli("run", FROZEN / "recipe.toml", "-o", tmp_path, "--json").json
    assert_keys_stay(printed, read_json(FROZEN / "run" / "results.json"))
    assert_like_the_finished_run(tmp_path)


@covers(*(f"interrupted-run/{name}" for name in RUN_RECORDS))
def test_the_interrupted_run_resumes_with_the_shots_it_had(cli, tmp_path):
    before = FROZEN / "interrupted-run"
    folder = shutil.copytree(before, tmp_path / "run", copy_function=shutil.copyfile)
    new = cli("run", folder / "recipe.toml", "-o", folder, "--resume", "--json").json
    assert_like_the_finished_run(folder)
    for name in ("dark.h5", "lit.h5"):
        assert (folder / name).read_bytes() == (before / name).read_bytes()
    began = read_json(before / "results.json")["provenance"]["started"]
    assert (new["provenance"]["started"], len(new["provenance"]["resumed"])) == (began, 1)
    old = read_json(FROZEN / "run" / "results.json")
    assert_same_estimate(*(each["steps"]["calibration"]["results"]["gain"] for each in (new, old)))


@covers("preset.toml")
def test_the_preset_loads():
    changes = tomllib.loads((FROZEN / "preset.toml").read_text("utf-8"))
    del changes["version"]
    with (
        SimulatedBench(preset=changes.pop("base")) as base,
        SimulatedBench(preset=FROZEN / "preset.toml") as bench,
    ):
        assert bench.truth.parameters == {**base.truth.parameters, **changes}
        assert bench.truth.parameters != base.truth.parameters


@covers("transcript.jsonl")
def test_the_transcript_replays(cli):
    """If the Rigol driver is ever corrected, expect status 3 here: the file must still open."""
    header = json.loads((FROZEN / "transcript.jsonl").read_bytes().splitlines()[0])
    checks = cli("check", "--replay", FROZEN / "transcript.jsonl", "--json").json["checks"]
    recorded = {each["name"]: each["status"] for each in header["notes"]["findings"]}
    assert {name: checks[name]["status"] for name in recorded} == recorded


def test_every_released_file_has_a_test(shared_releases):
    # tests/test_public_api.py reads the list of names.
    tested = {"README.md", *(f"{RELEASE}/{name}" for name in (*COVERED, "public_api.txt"))}
    assert files_in(shared_releases) == tested


def test_the_frozen_copies_are_the_released_files(shared_releases):
    changed = [
        name
        for name in files_in(FROZEN)
        if (FROZEN / name).read_bytes() != (shared_releases / RELEASE / name).read_bytes()
    ]
    assert changed == []
