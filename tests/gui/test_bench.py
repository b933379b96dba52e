"""The window against the simulated bench, whose truth the numbers on screen must match."""

import csv

import pytest

from apdbench._recipe.reader import load_recipe
from apdbench._storage.stored import open_shots
from apdbench.sim_backend import SimulatedBench
from tests.app.live.support import BOUND_S
from tests.gui.support import QtWidgets, measured, readout


def covers(shown, true):
    value, error = shown
    return abs(value - true) < 4 * error


def connect(user, bench):
    source = user.window.source
    user.click("Choose a scope")
    user.type(source.library, bench.visa_library, enter=False)
    user.type(source.address.lineEdit(), bench.scope_resource)
    user.wait(lambda state: state.analysis.shots)


def test_one_click_gives_a_running_calibrated_simulator(user, tmp_path):
    window, cards = user.window, user.window.live.readouts
    user.click("Start the simulator")
    user.stop_after(2000)
    assert cards.detected.value.text() == "100 %"
    assert covers(readout(cards.delay, "s"), 50e-9)
    assert readout(cards.delay, "s")[1] < 20e-12
    assert covers(readout(cards.jitter, "s"), BOUND_S)
    jitters = {row[0]: measured(row[2], "s")[0] for row in window.live.table.rows}
    assert 1.1 * jitters["Optimal"] < min(jitters["Matched"], jitters["Constant fraction"])
    assert user.engine.state.analysis.readings().findings == ()

    user.pick(window.live.measure, "Range")
    user.wait_to_see("Range c·t/2, from the reference")
    assert covers(readout(cards.delay, "m"), 7.494811)
    user.pick(window.live.measure, "Time")

    user.click("Export results…")
    with user.save(tmp_path / "shots.csv").open() as file:
        delays_s = [float(row["delay_s"]) for row in csv.DictReader(file)]
    assert len(delays_s) == user.engine.state.analysis.shots
    assert sum(delays_s) / len(delays_s) == pytest.approx(readout(cards.delay, "s")[0], abs=1e-12)

    user.turn_to("Calibration")
    shown = {name: row.value.text() for name, row in window.calibration.rows.items()}
    assert covers(measured(shown["photoelectrons"]), 1000)
    assert covers(measured(shown["gain"]), 100)
    assert covers(measured(shown["n0_a2_per_hz"], "A²/Hz"), 9e-24)
    assert shown["responsivity_a_per_w"] == "unknown"
    assert user.sees("give the pulse energy")

    user.turn_to("Live")
    user.type(window.simulator.knobs["delay_s"].edit, "80 ns")
    user.type(window.simulator.knobs["photoelectrons"].edit, "500")
    user.wait(lambda state: state.source.parameters["photoelectrons"] == 500)
    user.click("Clear")
    user.wait(lambda _: cards.delay.value.text() == "–")
    user.click("Run")
    user.stop_after(600)
    assert covers(readout(cards.delay, "s"), 80e-9)
    assert readout(cards.level, "")[0] == pytest.approx(0.5, abs=0.02)

    user.type(window.scope.notes, "<i>APD 17</i>")
    user.click("Make a report…")
    report = user.save(tmp_path / "report.html").read_text(encoding="utf-8")
    assert shown["photoelectrons"] in report
    assert "&lt;i&gt;APD 17" in report
    user.click("Save as a recipe…")
    recipe = load_recipe(user.save(tmp_path / "recipe.toml")).recipe
    assert (recipe.instrument.resource, recipe.scope.reference) == ("sim:keysight", 2)
    assert recipe.simulator.parameters["delay_s"] == 80e-9


def test_connect_calibrate_by_hand_record_lose_the_link_and_close(user, tmp_path):
    window, path = user.window, tmp_path / "run.h5"
    with SimulatedBench(seed=3) as bench:
        found = bench.scope_settings
        connect(user, bench)
        user.type(window.scope.fields["points"], "500")
        user.type(window.scope.fields["start_s"], "0")
        user.wait(lambda state: state.source.settings.start_s == 0)

        user.click("Calibrate…")
        dialog = window.calibrate_dialog
        assert dialog.facts["transimpedance_ohm"].text() == ""
        user.type(dialog.facts["transimpedance_ohm"], "5k", enter=False)
        user.type(dialog.facts["ionization_ratio"], "2", enter=False)
        user.type(dialog.shots, "1k", enter=False)
        user.click("Start")
        assert user.sees("The ionisation ratio k is 2")
        user.type(dialog.facts["ionization_ratio"], "0.02")
        user.wait_to_see("block the beam, and")
        bench.update(shutter_open=False)
        user.click("Continue")
        user.wait_to_see("unblock the beam")
        bench.update(shutter_open=True)
        user.click("Continue")
        user.wait(lambda state: state.analysis.readings())
        user.turn_to("Calibration")
        assert user.sees("From 1000 lit and 1000 dark shots")
        assert covers(measured(window.calibration.rows["gain"].value.text()), bench.truth.gain)
        user.turn_to("Live")
        user.wait_to_see("Delay, from the trigger")
        assert covers(readout(window.live.readouts.delay, "s"), bench.truth.arrival_s)

        user.click("Record…")
        user.name_file(path)
        user.wait(lambda state: state.recording and state.recording.saved)
        assert not window.scope.fields["points"].isEnabled()
        bench.inject("link-down")
        user.wait_to_see("The link is lost")
        user.wait(lambda _: window.live.readouts.delay.value.property("role") == "stale")
        before = user.engine.state.recording.saved
        bench.clear_faults()
        saved = user.wait(lambda state: state.recording.saved > before).recording.saved
        assert not user.sees("The link is lost")

        assert bench.scope_settings != found
        user.close()
        assert bench.scope_settings == found
    shots = open_shots(path).read()
    assert len(shots) >= saved
    assert shots.values().mean(axis=0).max() == pytest.approx(bench.truth.peak_v, rel=0.05)


def test_fields_show_what_the_scope_accepted_and_fifty_ohms_needs_consent(user):
    scope = user.window.scope

    def impedances():
        return [line for line in bench.scope_log if "FIFT" in line.upper()]

    with SimulatedBench() as bench:
        connect(user, bench)
        user.type(scope.fields["sample_rate_hz"], "2.4G")
        user.wait(lambda _: scope.fields["sample_rate_hz"].text() == "2.5 GS/s")
        user.type(scope.fields["range_v"], "-3 V")
        user.wait_to_see("give a number above 0")
        user.wait(lambda _: scope.fields["range_v"].text() == "40 mV")
        user.type(scope.fields["range_v"], "4 ns")
        assert "Cannot read" in scope.fields["range_v"].toolTip()
        user.type(scope.fields["range_v"], "10m")
        user.wait(lambda state: state.analysis.clipped)
        user.wait(lambda _: user.window.status.clipped.property("role") == "alarm")
        assert scope.fields["range_v"].text() == "10 mV"
        user.click("Auto-range")
        user.wait(lambda state: state.source.settings.range_v > 0.02 and state.task is None)

        user.pick(scope.fields["fifty_ohm"], "No, 1 MΩ")
        user.wait(lambda state: state.source.settings.fifty_ohm is False)
        user.pick(scope.fields["reference"], "CH3")
        user.wait(lambda state: state.source.settings.reference == 3)
        user.pick(scope.fields["fifty_ohm"], "Yes")
        assert "CH1 and CH3" in user.window.findChild(QtWidgets.QMessageBox).text()
        assert impedances() == []
        user.click("Switch to 50 Ω")
        user.wait(lambda state: state.source.settings.fifty_ohm)
        assert impedances()
        user.close()


def test_instruments_are_searched_for_only_on_request(user):
    with SimulatedBench() as bench:
        user.click("Choose a scope")
        user.type(user.window.source.library, bench.visa_library, enter=False)
        assert user.window.source.address.count() == 0
        user.click("Search")
        user.wait_to_see("Instruments found: 2")
        assert user.window.source.address.findText(bench.scope_resource) >= 0
