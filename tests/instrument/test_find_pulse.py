"""From a scope that shows nothing to a record around the pulse."""

import numpy as np
import pytest

from apdbench.analysis._core.shots import concatenate
from apdbench.instrument._link.errors import InstrumentError, NoTriggerError
from apdbench.instrument._link.settings import ScopeSettings
from apdbench.instrument._scope import finding, scope as scope_module
from tests.instrument.support_rig import peak_times_s, rig, take


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setitem(finding._FAR, "points", 8000)
    monkeypatch.setattr(scope_module, "_GUESS_TIMEOUT_S", 0.02)


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("keysight", {}),
        ("lecroy", {"delay_s": 4e-6, "polarity": -1}),
        ("tektronix", {"preset": "hgcdte"}),
        ("infiniium", {"photoelectrons": 30}),
        ("siglent-sds1000x-e", {}),
    ],
)
def test_the_pulse_is_found_from_power_on(model, parameters):
    with rig(model, front_panel="power-on", **parameters) as bench:
        found, truth = bench.bench.scope_settings, bench.bench.truth
        with bench.open() as scope:
            scope.configure(ScopeSettings(reference=2))
            chosen = scope.find_pulse()
            shots = concatenate(take(scope, 16))
        assert bench.bench.scope_settings == found
    assert "trigger-changed" in [warning.code for warning in scope.warnings]
    assert chosen.trigger_source == (2 if model == "siglent-sds1000x-e" else "EXT")
    times_s = shots.times_s()
    assert times_s[0] < -50e-9 < truth.arrival_s + 100e-9 < times_s[-1] < truth.arrival_s + 2e-6
    assert shots.points < 4000 + 5e9 * truth.delay_s
    assert shots.clipped().mean() < 0.2
    assert np.ptp(shots.values()) > chosen.range_v / 6
    assert np.abs(peak_times_s(shots.reference)).max() < 15e-9


def test_a_trigger_that_works_is_kept():
    with rig("keysight") as bench, bench.open() as scope:
        scope.configure(ScopeSettings(trigger_source=2, trigger_level_v=0.3))
        chosen = scope.find_pulse()
    assert (chosen.trigger_source, chosen.trigger_level_v) == (2, 0.3)
    assert "trigger-changed" not in [warning.code for warning in scope.warnings]


@pytest.mark.parametrize("parameters", [{}, {"preset": "hgcdte", "dark_rate_hz": 3e5}])
def test_in_the_dark_nothing_is_found_and_nothing_changes(parameters):
    with rig("keysight", shutter_open=False, **parameters) as bench, bench.open() as scope:
        before = scope.configure(ScopeSettings(trigger_source="EXT"))
        with pytest.raises(InstrumentError, match="CH1 shows no pulse") as failure:
            scope.find_pulse()
        assert scope.settings == before
    assert failure.value.finding.code == "no-pulse"


def test_with_no_trigger_from_the_laser_it_says_what_to_connect():
    with (
        rig("rigol-ds1000z", front_panel="power-on") as bench,
        bench.open() as scope,
        pytest.raises(NoTriggerError, match="connect its sync pulse"),
    ):
        scope.find_pulse()
