import base64
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import apdbench
from apdbench._present.content import Plot, Result, Section, Series, all_notes
from apdbench._present.plots import _outline, draw
from apdbench._present.report import save_report
from apdbench._present.sections import calibration_section, measured_section
from apdbench.analysis._core import Estimate

MARKUP = '</title><img src="x" onerror=alert(1)> $\\bad{$ {{ 7*7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.links = "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def shots():
    with apdbench.connect("sim:keysight") as bench:
        bench.configure(sample_rate_hz=2.5e9, points=200, start_s=20e-9)
        return bench.capture(600)


@pytest.fixture(scope="module")
def calibration(shots):
    return apdbench.calibrate(shots, transimpedance_ohm=5e3)


def test_the_command_writes_one_page_with_every_estimate(cli, calibration, tmp_path):
    apdbench.save_calibration(calibration, path := tmp_path / "cal.json")
    assert cli("report", path, "--record", "Device=APD 17").status == 0
    page = Page(tmp_path / "cal.html")
    for name, estimate in calibration.estimates.items():
        label, shown, _ = calibration.describe(name)
        if name in ("zeta", "single_photoelectron_area", "crosstalk"):
            assert label not in page.text
        elif shown == "unknown":
            assert f"“{label}”" in page.text
            clauses = estimate.reason.rstrip(".").lower().replace(": ", ". ").split(". ")
            assert all(clause in page.text.lower() for clause in clauses)
        else:
            assert label + shown in page.text
    assert all(part in page.text for part in calibration.effective_photoelectrons.basis)
    assert "Approved by" in page.text
    assert all(text in page.text for text in ("SIMULATED", "APD 17", "leading-edge", "DSO-X"))
    assert len(page.links) == 6
    for link in page.links:
        image = base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))
        assert ElementTree.fromstring(image).tag.endswith("svg")
        assert b"SIMULATED" in image
    assert "already exists" in cli("report", path).err
    assert "is an input" in cli("report", path, "-o", path, "--force").err


def test_text_stays_text_and_a_real_bench_is_not_marked(calibration, shots, tmp_path, monkeypatch):
    monkeypatch.setattr("apdbench._present.report.draw", lambda *_, **__: b"")
    real = replace(calibration, warnings=(MARKUP,), provenance={"settings": {"model": MARKUP}})
    totals = apdbench.Summary(apdbench.process(shots, apdbench.design(real)))
    measured = {"optimal": totals, "matched": apdbench.Summary()}
    save_report(real, tmp_path / "a.html", title=MARKUP, record={MARKUP: MARKUP}, measured=measured)
    page = Page(tmp_path / "a.html")
    assert page.text.count(MARKUP) == 6
    assert all(link.startswith("data:") for link in page.links)
    assert "600 of 600" in page.text
    assert "SIMULATED" not in page.text


def test_a_measurement_has_its_set_up_its_zero_and_shares_as_intervals(calibration, shots):
    measurement = apdbench.Measurement(apdbench.design(calibration, method="matched"))
    measurement.add(replace(shots, settings={**shots.settings, "range_v": 0.08}))
    section = measured_section(measurement.readings())
    # With none missed of n, the interval starts at 0.025 ** (1 / n).
    assert section.results["detection_probability"].shown == "100 % (99.4 % to 100 %)"
    assert "range 80\N{NO-BREAK SPACE}mV" in dict(section.setup)["Settings"]
    notes = all_notes(section) + all_notes(calibration_section(calibration))
    assert notes[0].startswith("A delay runs from the scope's trigger")
    assert all(note[0].isupper() and note.endswith(".") for note in notes)
    assert len(notes) <= 12


def test_missing_values_with_one_cause_share_one_note():
    reasons = {"A": "it fits poorly: look again. k is over 2", "B": "it fits poorly: look again"}
    results = {name: Result(name, "", Estimate(None, reason=why)) for name, why in reasons.items()}
    assert all_notes(Section(title="", results=results)) == [
        "There is no value for “A” and “B”: it fits poorly. Look again. k is over 2."
    ]


def test_any_thread_draws_any_label_and_missing_values():
    series = [Series("a", [1, 2, 3], [np.nan, 0, 0], style="points")]
    plot = Plot("", (MARKUP, MARKUP), ("y", "s"), series, "y")
    with ThreadPoolExecutor() as pool:
        image = pool.submit(draw, plot, simulated=False).result()
    assert ElementTree.fromstring(image).tag.endswith("svg")


def test_thinning_keeps_a_spectral_line():
    y = np.random.default_rng(0).random(50_000)
    y[12_345] = 9
    assert 12_345 in _outline(y)
    assert len(_outline(y)) <= 3000
