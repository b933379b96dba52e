from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, strategies as st

from apdbench import Shutter
from apdbench._recipe.reader import load_recipe, validate
from apdbench._recipe.writer import save_recipe
from apdbench.analysis._core import Scene
from apdbench.analysis._core.errors import InputError
from apdbench.instrument._controls import Control
from apdbench.instrument._link.settings import ScopeSettings
from tests.app.recipe.support import BIAS, lit, recipe

TEXT = """version = 1
title = "Réception"
[instrument]
resource = "sim:keysight"
[scope]
start_s = "-2 µs"
[[steps]]
action = "lit"
shots = "2k"
"""
REMOTE = BIAS | {"resource": "ASRL1::INSTR", "command": "V {value}", "query": "V?"}
FACTS = {"transimpedance_ohm": "5 kΩ"}


def sweep(values):
    return recipe({"action": "bias-sweep", "values": values}, bias=BIAS, receiver=FACTS)


def limited(**limits):
    return recipe("lit", {"action": "calibrate", "limits": limits}, receiver={"gain": 90})


def bias(**changes):
    table = {key: value for key, value in (REMOTE | changes).items() if value is not None}
    return recipe("lit", bias=table)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_editors_give_the_same_recipe(tmp_path, encoding):
    (tmp_path / "plain.toml").write_bytes(TEXT.encode())
    (tmp_path / "saved.toml").write_bytes(f"# Note\n{TEXT}".replace("\n", "\r\n").encode(encoding))
    found = load_recipe(tmp_path / "saved.toml")
    assert (found.recipe.title, found.recipe.scope.start_s) == ("Réception", -2e-6)
    assert found.recipe.steps[0].shots == 2000
    assert found.fingerprint == load_recipe(tmp_path / "plain.toml").fingerprint
    assert bool(found.warnings) == (encoding == "cp1252")


def test_an_error_from_another_code_page_says_so(tmp_path):
    (tmp_path / "a.toml").write_bytes(
        f'{TEXT}[receiver]\ntransimpedance_ohm = "5 kΩ"'.encode("cp1253", "replace")
    )
    with pytest.raises(InputError, match=r"(?s)transimpedance_ohm.*save it as UTF-8"):
        load_recipe(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("name = “a”", "straight quotes"),
        ("pfa = 5k", "in quotes"),
        ("pfa = 0,5", "decimal point"),
        ("compare = True", "small letters"),
        (r'preset = "C:\Users\x.toml"', "single quotes"),
        ("shots = 5", "each key may stand once"),
    ],
)
def test_bad_syntax_names_the_line_and_the_cure(tmp_path, line, advice):
    (tmp_path / "bad.toml").write_text(f"{TEXT}{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"bad.toml.*line 10.*{advice}"):
        load_recipe(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (recipe("lit", version=2), "version 2 recipe.*upgrade"),
        (recipe("lit", version=True), "starts with the line: version = 1"),
        (recipe("lit", reciever={}), "'reciever': did you mean 'receiver'"),
        (recipe("lit", receiver={"bandwidth": 1}), "did you mean 'bandwidth_hz'"),
        (recipe("lit", receiver={"bandwidth_hz": "4 ns"}), "receiver.bandwidth_hz: .*cannot read"),
        (recipe("lit", receiver={"gain": 0.5}), "receiver.gain: the mean gain M is 0.5"),
        (recipe("lit", scope={"channel": 2, "reference": 2}), "scope.reference: .*another channel"),
        (recipe("lit", limits={}), "under its step"),
        (recipe(), "steps: there are none"),
        (recipe("calibration"), "did you mean 'calibrate'"),
        (recipe("dark", lit(shot=3)), r"step 2 \(lit\): unknown key 'shot': did you mean 'shots'"),
        (recipe(lit(2.5)), "shots: 2.5 is not a whole number"),
        (recipe(lit(True)), "shots: True is not a number"),
        (recipe(lit(name="../x")), "cannot name"),
        (recipe(lit(name="results")), "cannot name"),
        (recipe("dark", lit(name="dark")), "another step is named 'dark'"),
        (recipe("lit", "measure"), "needs a design step"),
        (recipe(lit(limits={"gain": {"min": 1}})), "no results"),
        (limited(exces_noise={"max": 4}), "unknown result 'exces_noise'.*'excess_noise'"),
        (limited(excess_noise={}), "write it like"),
        (limited(excess_noise={"maximum": 4}), "did you mean 'max'"),
        (limited(excess_noise={"max": float("nan")}), "cannot read nan"),
        (limited(excess_noise={"min": 5, "max": 4}), "nothing can pass"),
        (limited(energy_jitter={"max": 5}), "is a fraction"),
        (limited(n0_a2_per_hz={"max": "9 pA/√Hz"}), "cannot read"),
        (limited(n0_a2_per_hz={"max": "9 pA²/Hz"}), "no prefix"),
        (limited(gain={"min": 80}), "not measured"),
        (sweep([100, 120, 156]), "values: 156 V is outside the limits"),
        (sweep([100, 100, 120]), "3 to 999 different"),
        (sweep({"start": 0, "stop": 9, "step": 0}), "step is too small"),
        (sweep([1, 2, 3]) | {"receiver": {}}, "as transimpedance_ohm in"),
        (recipe(lit(set={"bias": 5})), r"no \[bias\] table"),
        (recipe(lit(set={"bias": 160}), bias=BIAS), "set.bias: 160 V is outside"),
        (recipe("dark", lit(set={"bias": 9}), "calibrate", bias=BIAS), "differ in bias"),
        (recipe(lit(set={"bias": 9}), "calibrate", "design", "measure", bias=BIAS), "not hold"),
        *((bias(**{key: None}), f"bias.{key}: it is missing") for key in list(BIAS)[:4]),
        (bias(value=None), "the bias has no value"),
        (bias(safe=-1), "safe: -1 V is outside"),
        (bias(max_step=0), "max_step must be at least"),
        (bias(query=None), "query is missing"),
        (bias(resource=None), "give resource and command"),
        (bias(resource="sim:keysight"), "real instrument's address"),
        (bias(command="V {value:.0f}", value=149.5), "would round 149.5 V"),
        (bias(command="V {value}\nOUTP ON"), "one line"),
        *(
            (bias(command=command), r"must hold \{value\} once")
            for command in ("V 5", "V {}", "V {value.real}", "V {value!r}", "V {value} {value}")
        ),
        *(
            (bias(command=command), "would change the number")
            for command in ("V 1{value}", "V {value}0", "V -{value}", "V {value}e3")
        ),
    ],
)
def test_an_error_names_the_key_and_the_cure(document, message):
    with pytest.raises(InputError, match=message):
        validate(document)


def test_a_range_of_values_has_no_rounding_error():
    found = validate(sweep({"start": "1.3 V", "stop": 1, "step": "100 mV"}))
    assert found.steps[0].values == [1.3, 1.2, 1.1, 1.0]


def _places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from _places(value)


@given(
    st.data(),
    st.recursive(
        st.booleans() | st.integers() | st.floats() | st.text(max_size=6) | st.dates(),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
        max_leaves=4,
    ),
)
def test_no_value_lets_a_bias_beyond_its_limits_or_crashes(data, value):
    document = sweep([100, 120, 140]) | {"bias": dict(REMOTE)}
    node, key = data.draw(st.sampled_from(list(_places(document))))
    node[key] = value
    with suppress(InputError):
        found = validate(document)
        sent = [*found.steps[0].values, found.bias.safe, found.bias.value]
        assert found.bias.min <= min(sent) <= max(sent) <= found.bias.max


def test_a_saved_set_up_reads_back(tmp_path):
    settings = ScopeSettings(reference=2, range_v=0.04, points=500, trigger_source="EXT")
    shutter = Shutter("ASRL1::INSTR", open_command='S "A"', close_command="C", error_query=None)
    save_recipe(
        tmp_path / "a.toml",
        resource="TCPIP::scope.example::INSTR",
        visa_library="C:\\visa32.dll",
        settings=settings,
        shutter=shutter,
        facts={"transimpedance_ohm": np.float64(5e3), "gain": None, "pfa": 1e-3},
        shots=300,
        dark_shots=0,
        gate_s=(40e-9, 60e-9),
        method="matched",
    )
    found = load_recipe(tmp_path / "a.toml").recipe
    assert found.scope.settings == settings
    assert found.instrument.visa_library == "C:\\visa32.dll"
    assert (found.shutter.open_command, found.shutter.error_query) == ('S "A"', None)
    capture, calibration, design, _ = found.steps
    assert (capture.action, capture.shots, calibration.pfa) == ("lit", 300, 1e-3)
    assert (design.method, design.gate_s) == ("matched", [40e-9, 60e-9])
    assert found.receiver.transimpedance_ohm == 5e3


def test_controls_and_the_scene_are_kept_in_a_saved_recipe(tmp_path):
    limits = {"min": 0, "max": 1e-7, "max_step": 1e-7, "safe": 0, "value": 5e-8}
    controls = (
        Control("bias", profile="keithley-2450", resource="ASRL1::INSTR", **BIAS | {"value": 9}),
        Control("attenuation", **limits),
        Control(
            "delay", resource="ASRL2::INSTR", command="D {value}", instrument_unit=1e-12, **limits
        ),
    )
    shutter, scene = Shutter("ASRL3::INSTR", profile="thorlabs-sc10"), Scene(returns=2, sum=50)
    given = {"controls": controls, "shutter": shutter, "scene": scene, "driver": "rigol"}
    save_recipe(tmp_path / "a.toml", resource="sim:keysight", **given)
    found = load_recipe(tmp_path / "a.toml").recipe
    assert (tuple(found.controls.values()), found.shutter) == (controls, shutter)
    assert (found.steps[-1].scene(), found.steps[-1].shots) == (scene, 5000)
    assert found.instrument.driver == "rigol"


def test_a_fact_keeps_its_uncertainty_through_a_saved_recipe(tmp_path):
    facts = validate(recipe("lit", receiver={"transimpedance_ohm": "5k±2%"})).receiver
    save_recipe(tmp_path / "a.toml", resource="sim:keysight", facts=vars(facts))
    again = load_recipe(tmp_path / "a.toml").recipe.receiver
    assert (again.transimpedance_ohm, again.uncertainties) == (5e3, {"transimpedance_ohm": 100.0})
