"""Each fault does what its description says, seen beside a healthy bench of the same seed."""

import struct
import threading

import pytest
import pyvisa

from apdbench.sim_backend import FAULTS, MODELS
from tests.sim_backend.support_visa import SCRIPTS, ask, ask_raw, capture, open_on, payload, session


def cases(*faults):
    return [(f, model) for f in faults for model in MODELS if model in FAULTS[f].models]


def healthy(model):
    with session(model) as (_, scope):
        return capture(scope, model)


ERRORS = {
    "stall": "TMO",
    "dropped-query": "TMO",
    "lost-end": "TMO",
    "usb-read-error": "ERROR_IO",
    "connection-reset": "CONN_LOST",
}


@pytest.mark.parametrize(("fault", "model"), cases(*ERRORS))
def test_a_failed_transfer_can_be_repeated(fault, model):
    with session(model, faults=[fault]) as (bench, scope):
        with pytest.raises(pyvisa.VisaIOError, match=ERRORS[fault]):
            capture(scope, model)
        assert bench.faults == (fault,) * FAULTS[fault].lasting
        bench.clear_faults()
        assert ask_raw(open_on(bench), SCRIPTS[model][3]) == healthy(model)


CHANGES = {
    "early-done": lambda bad, good: payload(bad) == b"",
    "empty-block": lambda bad, good: payload(bad) == b"",
    "linefeed-data": lambda bad, good: payload(bad) == payload(good)[:-1] + b"\n",
    "no-terminator": lambda bad, good: good in (bad + b"\n", bad + b"\n\n"),
    "indefinite-block": lambda bad, good: bad == b"#0" + payload(good) + b"\n",
    "header-echo": lambda bad, good: bad in (b":CURVE " + good, b"C1:WF " + good),
    "wrong-interface": lambda bad, good: bad.startswith(b"WARNING : CURRENT REMOTE"),
    "length-in-points": lambda bad, good: len(bad) == len(good) and len(payload(bad)) == 1000,
    "short-page": lambda bad, good: payload(bad) == payload(good)[:1332],
}


@pytest.mark.parametrize(("fault", "model"), cases(*CHANGES))
def test_a_reply_is_changed_as_described(fault, model):
    with session(model, faults=[fault]) as (_, scope):
        assert CHANGES[fault](capture(scope, model), healthy(model))


@pytest.mark.parametrize(("fault", "model"), cases("width-ignored"))
def test_the_width_stays_as_it_was(fault, model):
    with session(model, faults=[fault]) as (_, scope):
        if model == "lecroy":
            assert ask(scope, "CFMT DEF9,BYTE,BIN;CFMT?") == "CFMT DEF9,WORD,BIN"
        else:
            assert len(payload(capture(scope, model))) == 1000


@pytest.mark.parametrize("model", MODELS)
def test_faults_of_arming(model):
    _, arm, poll, read = SCRIPTS[model]
    with session(model) as (bench, scope):
        first = capture(scope, model)
        bench.inject("stale-record", after=1)
        second = capture(scope, model)
        assert first != second == capture(scope, model)
        idle = ask(scope, poll)
        bench.inject("no-trigger")
        scope.write(arm)
        waiting = [ask(scope, poll) for _ in range(4)]
        assert waiting[0] != idle
        assert len(set(waiting[1:])) == 1
        bench.clear_faults("no-trigger")
        assert ask(scope, poll) != waiting[-1]
        bench.inject("keeps-running")
        assert second != ask_raw(scope, read) != ask_raw(scope, read)


def test_a_slow_arm_first_shows_the_old_stop(monkeypatch):
    monkeypatch.setattr("apdbench.sim_backend._scopes.scope._SLOW_ARM_S", 1e3)
    with session("rigol") as (bench, scope):
        old = capture(scope, "rigol")
        bench.inject("slow-arm")
        assert ask_raw(scope, ":SING;:WAV:DATA?") == old
        assert [ask(scope, ":TRIG:STAT?") for _ in range(4)] == ["STOP", "STOP", "WAIT", "STOP"]
        assert ask_raw(scope, ":WAV:DATA?") != old


def test_a_hasty_poll_is_dropped(monkeypatch):
    monkeypatch.setattr("apdbench.sim_backend._scopes.siglent._FASTEST_POLL_S", 1e3)
    with session("siglent", faults=["fast-polling"]) as (_, scope):
        assert ask(scope, ":TRIG:STAT?") == "Trig'd"
        with pytest.raises(pyvisa.VisaIOError, match="TMO"):
            ask(scope, ":TRIG:STAT?")


def test_a_blocked_query_is_answered_when_the_trigger_comes():
    with session("rohde-schwarz", faults=["no-trigger"]) as (bench, scope):
        assert ask(scope, "*CLS;SING;*OPC;*ESR?") == "0"
        scope.timeout = 10_000
        threading.Timer(0.02, bench.clear_faults).start()
        assert ask(scope, "*OPC?;*ESR?") == "1;1"


@pytest.mark.parametrize(
    ("model", "query"),
    [
        ("keysight", ":WAV:PRE?"),
        ("tektronix", "WFMO:YMU?"),
        ("lecroy", "C1:WF? DESC"),
        ("rohde-schwarz", "CHAN1:DATA:HEAD?"),
        ("rigol", ":WAV:PRE?"),
        ("siglent", ":WAV:PRE?"),
    ],
)
def test_a_preamble_is_zero_once(model, query):
    with session(model, faults=["bad-preamble"]) as (_, scope):
        assert [ask(scope, query).endswith("+0") for _ in range(2)] == [True, False]


def test_a_link_that_is_down_stays_down_until_cleared():
    with session() as (bench, scope):
        bench.inject("link-down", after=1)
        assert ask(scope, "*OPC?") == "1"
        with pytest.raises(pyvisa.VisaIOError, match="CONN_LOST"):
            scope.write("*CLS")
        with pytest.raises(pyvisa.VisaIOError, match="RSRC_NFOUND"):
            open_on(bench)
        bench.clear_faults()
        with pytest.raises(pyvisa.VisaIOError, match="CONN_LOST"):
            scope.write("*CLS")
        assert ask(open_on(bench), "*OPC?") == "1"


def test_a_single_client_and_padded_replies():
    with session(faults=["single-client", "nul-padding"]) as (bench, scope):
        with pytest.raises(pyvisa.VisaIOError, match="RSRC_NFOUND"):
            open_on(bench)
        scope.close()
        assert ask_raw(open_on(bench), "*OPC?") == b"1\n\0\0\0"


def test_a_bulk_read_repeats_one_segment():
    with session(faults=["repeated-segments"]) as (_, scope):
        scope.write(":ACQ:MODE SEGM;SEGM:COUN 3;:SING")
        last = payload(ask_raw(scope, ":WAV:DATA?"))
        assert payload(ask_raw(scope, ":WAV:SEGM:ALL ON;:WAV:DATA?")) == last * 3


def test_bytes_come_with_the_scale_of_words():
    with session("siglent", faults=["wrong-scale"]) as (_, scope):
        assert len(payload(capture(scope, "siglent"))) == 1000
        head = payload(ask_raw(scope, ":WAV:PRE?"))
        assert struct.unpack_from("<f4xh", head, 164) == (7680, 8)
