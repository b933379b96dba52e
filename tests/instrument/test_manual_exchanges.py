"""The drivers against replies written from the manuals, with the volts computed separately."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from apdbench.instrument._link.errors import InstrumentError
from apdbench.instrument._link.settings import ScopeSettings
from tests.instrument import support_manuals as manuals
from tests.instrument.support_script import Script, block
from tests.instrument.support_wavedesc import wavedesc

FIRST, SECOND = [32768, 39168, 26368], [32768, 0xFFFF, 32768]


def acquire(replies, shots=1, **settings):
    script = Script(replies)
    with script.scope() as scope:
        scope.configure(ScopeSettings(**settings))
        return scope.acquire(shots), scope, script


def first_sample_times(shots):
    return shots.t0_s + (0 if shots.start_offsets_s is None else shots.start_offsets_s)


@pytest.mark.parametrize("bulk", [True, False])
def test_keysight_segments(bulk):
    shots, scope, script = acquire(manuals.keysight(FIRST, SECOND, bulk=bulk), 2)
    assert_allclose(shots.values()[0], [0.25, 0.35, 0.15])
    assert shots.clipped().tolist() == [False, True]
    assert_allclose(shots.timestamps_s, [0, 1e-4])
    assert_allclose(first_sample_times(shots), [-1.5e-9, -1.25e-9 if bulk else -1.5e-9])
    assert (scope.settings.range_v, scope.settings.offset_v) == (0.8, 0.25)
    assert script.sent.index(":ACQ:TYPE NORM") < script.sent.index(":SING")
    assert script.replies[":ACQ:TYPE?"] == "AVER"
    assert not shots.simulated


def test_a_keysight_hole_is_never_a_sample():
    shots, scope, _ = acquire(manuals.keysight([32768, 0, 32768], FIRST, bulk=True), 2)
    assert (shots.codes == FIRST).all()
    assert scope.health.dropped_shots == 1
    with pytest.raises(InstrumentError, match="2 of 2 shots had missing samples"):
        acquire(manuals.keysight([0, 1, 2], [2, 1, 0], bulk=True), 2)


def test_a_keysight_overload_is_named():
    with pytest.raises(InstrumentError, match="overloaded"):
        acquire(manuals.keysight(FIRST, SECOND, bulk=True) | {":OPER:COND?": "+2048"}, 2)


def test_a_scale_256_times_too_small_is_refused():
    preamble = "+1,+0,+3,+1,+1E-09,-1.5E-09,+0,+6.1E-08,+2.5E-01,+32768"
    with pytest.raises(InstrumentError, match=r"does not fit its range of 0\.8 V"):
        acquire(manuals.keysight(FIRST, SECOND, bulk=True) | {":WAV:PRE?": preamble}, 2)


def test_segments_are_fewer_where_more_would_lower_the_sample_rate():
    def rate(script):
        crowded = (
            script.replies[":ACQ:MODE?"] == "SEGM" and int(script.replies[":ACQ:SEGM:COUN?"]) > 3
        )
        return "+5E+08" if crowded else "+1E+09"

    shots, _, _ = acquire(manuals.keysight(FIRST, SECOND, bulk=True) | {":ACQ:SRAT?": rate}, 8)
    assert len(shots) == 2


@pytest.mark.parametrize("replies", [manuals.TEKTRONIX_MSO, manuals.TEKTRONIX_DPO])
def test_tektronix_frames_in_both_layouts(replies):
    shots, scope, _ = acquire(replies, 2)
    assert_allclose(shots.values()[0], [0.25, 0.35, 0.15])
    assert shots.clipped().tolist() == [False, True]
    assert_allclose(first_sample_times(shots), [-0.75e-9, -0.25e-9])
    assert shots.timestamps_s.tolist() == [0, 100.000001e-6]
    settings = scope.settings
    assert (settings.range_v, settings.offset_v, settings.fifty_ohm) == (1, 0.25, True)
    assert (settings.trigger_source, settings.trigger_slope) == (2, "falling")


def test_tektronix_with_a_frame_missing_gives_no_shots():
    with pytest.raises(InstrumentError, match="6 bytes came for 2 shots"):
        acquire(manuals.TEKTRONIX_MSO | {"CURVE?": block(bytes(6)) + b"\n"}, 2)


def test_tektronix_without_fastframe():
    shots, _, script = acquire(manuals.TEKTRONIX_MDO)
    assert_allclose(shots.values(), [[0.25, 0.35, 0.15]])
    assert_allclose(first_sample_times(shots), -1e-9)
    assert not any("FASTFRAME" in command for command in script.sent)


@pytest.mark.parametrize(
    ("name", "count", "start_s", "highest_v"),
    [("pulse", 1, -1.20745e-7, 2.50394), ("pulse_sequence", 20, -3.64579e-7, 2.56794)],
)
def test_lecroy_with_blocks_from_a_real_scope(shared_data, name, count, start_s, highest_v):
    real = (shared_data / "formats" / "lecroy" / f"{name}.trc").read_bytes()
    replies = manuals.LECROY | {"C2:WF? ALL": b"ALL," + real + b"\n"}
    shots, scope, script = acquire(replies, count, channel=2)
    assert shots.codes.shape == (count, 502)
    assert_allclose(
        [first_sample_times(shots)[0], shots.values().max()], [start_s, highest_v], 1e-5
    )
    # The real descriptor's grid is 8 V high, about +1 V.
    edges_v = np.array(shots.clip_codes) * shots.scale + shots.offset
    assert_allclose([np.ptp(edges_v), edges_v.mean()], [8, 1], rtol=0.02)
    assert (scope.settings.range_v, scope.settings.offset_v) == (8, 1)
    assert script.last("TRMD") == "NORM"


def test_lecroy_refuses_an_averaged_trace():
    averaged = block(wavedesc(np.int16([0, 256]), fields=[(148, "i", 16)])) + b"\n"
    with pytest.raises(InstrumentError, match="averages 16 sweeps"):
        acquire(manuals.LECROY | {"C2:WF? ALL": averaged}, channel=2)


def test_rigol_reads_pages_after_the_stale_stop_has_passed():
    shots, scope, script = acquire(manuals.RIGOL)
    assert_allclose(shots.values()[0], (np.arange(300_000) % 251 + 50 - 127) * 0.004, atol=1e-12)
    assert (shots.t0_s, scope.settings.offset_v, scope.settings.fifty_ohm) == (-1.5e-4, 0.2, False)
    assert script.sent[: script.sent.index(":WAV:DATA?")].count(":TRIG:STAT?") == 6


def test_a_record_that_may_be_older_than_the_capture_is_not_delivered():
    records = [block(bytes([code] * 3)) + b"\n" for code in (100, 150)]
    always_stopped = {":TRIG:STAT?": "STOP", ":ACQ:MDEP?": "3", ":WAV:DATA?": records}
    assert acquire(manuals.RIGOL | always_stopped)[0].codes.tolist() == [[150] * 3]


def test_a_flat_trace_is_accepted_although_it_repeats():
    flat = {":TRIG:STAT?": "STOP", ":ACQ:MDEP?": "99", ":WAV:DATA?": block(b"d" * 99) + b"\n"}
    with Script(manuals.RIGOL | flat).scope() as scope:
        assert all((scope.acquire(1).codes == 100).all() for _ in range(3))
        assert scope.health.retries == 0


def test_a_noisy_trace_is_never_delivered_twice():
    noise = block(np.random.default_rng(0).integers(90, 110, 99, np.uint8).tobytes()) + b"\n"
    stuck = {":TRIG:STAT?": "STOP", ":ACQ:MDEP?": "99", ":WAV:DATA?": noise}
    with pytest.raises(InstrumentError, match="same record twice"):
        acquire(manuals.RIGOL | stuck)


def test_rigol_without_a_fifty_ohm_input_says_what_to_use():
    with pytest.raises(InstrumentError, match="feed-through"):
        acquire(manuals.RIGOL, fifty_ohm=True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {":WAV:DATA?": b"#13" + np.array([0, 7680, -7680], "<i2").tobytes() + b"\n\n"},
        {
            ":WAV:PRE?": manuals.siglent_preamble(word=False),
            ":WAV:DATA?": block(np.array([0, 30, -30], "i1").tobytes()) + b"\n\n",
        },
    ],
    ids=["words", "header counts points", "bytes with the 16-bit scale"],
)
def test_siglent_with_a_tenfold_probe(changes):
    shots, _, _ = acquire(manuals.SIGLENT | changes)
    assert_allclose(shots.values(), [[0.2, 0.3, 0.1]], rtol=1e-6)
    assert shots.t0_s == pytest.approx(-15e-9)


def test_siglent_falls_back_on_single_shots_if_its_preamble_counts_no_frames():
    shots, scope, _ = acquire(manuals.SIGLENT, 2)
    assert_allclose(shots.values()[0], [0.2, 0.3, 0.1], rtol=1e-6)
    assert "taken singly" in scope.warnings[0]


@pytest.mark.parametrize(
    ("replies", "count", "kind"),
    [(manuals.RTO, 2, "i"), (manuals.MXO, 2, "f"), (manuals.RTB, 1, "f")],
)
def test_rohde_schwarz_families_give_the_manuals_worked_example(replies, count, kind):
    shots, scope, _ = acquire(replies, count)
    assert_allclose(shots.values()[0], [-3.478e-3, -0.06, 0.49], rtol=1e-4)
    assert_allclose(shots.timestamps_s, [0, 1e-4][:count])
    assert (shots.codes.dtype.kind, shots.dt_s, scope.settings.fifty_ohm) == (kind, 1e-9, False)
    assert shots.clipped().all()


def test_rohde_schwarz_sends_volts_if_its_codes_do_not_follow_the_formula():
    shots, _, _ = acquire(manuals.RTO | {"CHAN1:POS?": "0"})
    assert shots.codes.dtype.kind == "f"
    assert shots.values()[0, 0] == pytest.approx(-3.478e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ("WARNING : CURRENT REMOTE CONTROL INTERFACE IS TCPIP", "Utilities Setup > Remote"),
        ("Welcome to the Telnet port", "use the raw socket"),
        ("KEYSIGHT TECHNOLOGIES,34465A,MY1,6.0", "no driver for KEYSIGHT TECHNOLOGIES 34465A"),
        ("*IDN LECROY,WA224,1,5.05", "no driver for LECROY WA224: it is no X-Stream"),
    ],
)
def test_what_cannot_be_driven_gets_nothing_but_the_identity_query(reply, message):
    script = Script({"*IDN?": reply})
    with pytest.raises(InstrumentError, match=message):
        script.scope()
    assert set(script.sent) == {"*IDN?"}


def test_a_setting_that_will_not_go_back_is_reported(caplog):
    script = Script(manuals.keysight(FIRST, SECOND, bulk=True))
    with script.scope() as scope:
        scope.configure(ScopeSettings(range_v=8))
        script.replies[":CHAN1:SCAL?"] = ["1"]
    assert "set :CHAN1:SCAL +100E-03 by hand" in caplog.text
