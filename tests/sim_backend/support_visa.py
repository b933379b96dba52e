"""A bare PyVISA session on a simulated bench."""

from contextlib import contextmanager

import numpy as np
import pyvisa

from apdbench.sim_backend import SimulatedBench

# For each dialect: prepare a 16-bit transfer, arm, poll once, and ask for channel 1.
SCRIPTS = {
    "keysight": (":STOP;:WAV:FORM WORD", ":SING", ":OPER:COND?", ":WAV:DATA?"),
    "tektronix": (
        "HEAD OFF;:ACQ:STATE 0;STOPA SEQ;:DAT:STOP 1000;WID 2",
        "ACQ:STATE 1",
        "ACQ:STATE?",
        "CURV?",
    ),
    "lecroy": ("CHDR OFF;STOP", "TRMD SINGLE", "INR?", "C1:WF? DAT1"),
    "rohde-schwarz": ("STOP;:FORM INT,16", "SING", "ACQ:CURR?", "CHAN1:DATA?"),
    "rigol": (":STOP;:WAV:MODE RAW;FORM WORD", ":SING", ":TRIG:STAT?", ":WAV:DATA?"),
    "siglent": (":TRIG:STOP;:WAV:WIDT WORD", ":TRIG:MODE SING", ":TRIG:STAT?", ":WAV:DATA?"),
}


def open_on(place, resource=None):
    manager = pyvisa.ResourceManager(place.visa_library)
    return manager.open_resource(resource or place.scope_resource, timeout=200)


@contextmanager
def session(model="keysight", **options):
    with SimulatedBench(model, **options) as bench, open_on(bench) as scope:
        yield bench, scope


def ask(scope, query):
    return ask_raw(scope, query).decode("latin-1").strip()


def ask_raw(scope, query):
    scope.write(query)
    return scope.read_raw()


def payload(reply):
    start = reply.index(b"#") + 2
    first = start + int(reply[start - 1 : start])
    return reply[first : first + int(reply[start:first])]


def samples(scope, query, dtype):
    return np.frombuffer(payload(ask_raw(scope, query)), dtype)


def capture(scope, model, polls=2):
    """The raw reply that holds one fresh shot."""
    prepare, arm, poll, read = SCRIPTS[model]
    scope.write(prepare)
    scope.write(arm)
    for _ in range(polls):
        ask(scope, poll)
    return ask_raw(scope, read)
