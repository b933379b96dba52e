"""Damaged files give our error: no other exception, no warning and no huge allocation."""

import io
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_array_equal

from apdbench._storage.stored import as_stored, describe, open_shots
from apdbench.analysis._core.errors import InputError
from tests.instrument.files import support_layouts as text, support_writers as write
from tests.instrument.files.test_digitisers import TDMS
from tests.instrument.files.test_layouts import COUNTS, EVENTS, EVERY, codes_of, opened
from tests.instrument.files.test_text import MANY_SHOTS, SCOPE_STYLES

CODES = np.arange(60, dtype=np.int16).reshape(3, 20)
NASTY = [b"\0", b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0" * 8, b"\n", b'"', b",", b"1e999", b"nan"]


def numpy_bytes(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


BINARY = {
    "npy": numpy_bytes(np.save, CODES),
    "npz": numpy_bytes(np.savez_compressed, dt=1e-9, samples=CODES),
    "wfm": write.tektronix_wfm(CODES)[:-40],
    "isf": write.isf(CODES[0]),
    "keysight": write.keysight_bin([("1", n, 0.0, 0.0, row) for n, row in enumerate(CODES)]),
    "siglent": write.siglent_bin(4, {0: CODES[0].astype("u2")}),
    "template 1": write.lecroy_template_1(CODES),
    "ds1000b": write.rigol_ds1000b(CODES[0]),
}
# These state no count of their events, so what comes before a cut is sound.
EVENT_LISTS = {
    "wavedump": write.wavedump(CODES),
    "x742": write.wavedump(np.resize(COUNTS / 4, (3, 136)), dtype="<f4", more_words=(0, 0)),
    "compass": write.compass(EVENTS),
    "compass 1": write.compass(EVENTS, word=0, probe=False),
    "drs4": write.drs4(np.full((1, 1024), 0.5), [3, 9], np.cos),
    "wavedream": write.wavedream(
        np.full((2, 1024), 0.5), [(3, 4), (9, 8)], lambda t: np.cos(t) / 4
    ),
    **{f"tdms {name}": write.tdms(writes) for name, writes in TDMS.items()},
}
LAYOUTS = {f"text {name}": own.encode() for name, (own, *_) in EVERY.items()}
TEXT = {name: own.encode() for name, own in (SCOPE_STYLES | MANY_SHOTS).items()}


def read(path):
    return opened(path).read()


@st.composite
def corrupted(draw, originals):
    data = bytearray(originals[draw(st.sampled_from(sorted(originals)))])
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, min(len(data), draw(st.sampled_from([200, 900, 10**6])))))
        patch = draw(st.sampled_from(NASTY) | st.binary(min_size=1, max_size=4))
        data[at : at + draw(st.sampled_from([len(patch), len(patch), 0, 30]))] = patch
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])


@pytest.mark.parametrize(
    "originals", [BINARY, EVENT_LISTS, LAYOUTS, TEXT], ids=["binary", "events", "layouts", "text"]
)
@settings(max_examples=200)
@given(st.data())
def test_corruption_gives_our_error_or_shots(saved, originals, data):
    path = saved(data.draw(corrupted(originals)))
    try:
        outcome = read(path)
    except InputError as error:
        outcome = str(error)
    assert str(path) in outcome if isinstance(outcome, str) else len(outcome) > 0


def test_an_infinite_time_is_refused_without_a_warning(saved):
    with pytest.raises(InputError, match="no time at line 1"):
        read(saved(TEXT["columns"].replace(b"-8e-09", b"1e999", 1)))


@pytest.mark.parametrize("name", BINARY)
def test_a_cut_binary_file_is_never_read(saved, name):
    whole = BINARY[name]
    assert len(read(saved(whole))) > 0
    for size in {*range(0, len(whole), len(whole) // 40), len(whole) - 1}:
        with pytest.raises(InputError, match=r"capture\.data: "):
            read(saved(whole[:size]))


# With no count of rows, a cut between two leaves what looks like a shorter record.
UNCOUNTED = ("text rigol", "text rigol panned", "text owon")


def check_cut(saved, name, whole, size):
    """Every channel has its own first shots, whole, or else the error names the file."""
    original, path = saved(whole, "whole"), saved(whole[:size])
    try:
        channels = opened(path).channels
        found = [opened(path, channel=channel) for channel in channels]
        found = [(s, s.read().values()) for s in found if not describe(s)["unusable"]]
    except InputError as error:
        found, message = [], str(error)
    assert found or str(path) in message
    for stored, values in found:
        expected = opened(original, channel=stored.channel).read().values()[: len(values)]
        assert_array_equal(
            values, expected[:, : values.shape[1]] if name in UNCOUNTED else expected
        )


@pytest.mark.parametrize("name", EVENT_LISTS | LAYOUTS)
def test_a_cut_gives_whole_shots_or_our_error(saved, name):
    whole = (EVENT_LISTS | LAYOUTS)[name]
    anywhere = np.random.default_rng(len(whole)).integers(0, len(whole), 16)
    for size in [*anywhere, *range(len(whole) - 6, len(whole))]:
        check_cut(saved, name, whole, size)


@pytest.mark.parametrize(
    "name", [*EVENT_LISTS, "text wavedump", "text compass", "text lvm", "text lvm headings"]
)
def test_a_digitiser_stopped_within_an_event_keeps_those_before(saved, name):
    whole = (EVENT_LISTS | LAYOUTS)[name]
    size = len(whole) - (200 if name == "tdms millivolts" else 9)
    check_cut(saved, name, whole, size)
    last = opened(saved(whole)).channels[-1]
    count = opened(saved(whole), channel=last).count
    stored = opened(saved(whole[:size]), channel=last)
    assert stored.count == count - 1
    assert "incomplete-event" in codes_of(stored)


def takes_under_a_mebibyte(action):
    """An import, or the growth of one of Python's own tables, may count against one try."""
    for _ in range(3):
        tracemalloc.start()
        try:
            action()
            if tracemalloc.get_traced_memory()[1] < 2**20:
                return True
        finally:
            tracemalloc.stop()
    return False


def patched(name, at, layout, value):
    data = bytearray((BINARY | EVENT_LISTS)[name])
    struct.pack_into(layout, data, at, value)
    return bytes(data)


def npy_claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return numpy_bytes(np.lib.format.write_array_header_1_0, header) + bytes(64)


def zipped(member):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("samples.npy", member)
    return buffer.getvalue()


def hollow_hdf5():
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.create_dataset("samples", (10**9, 1000), "f8", chunks=(1, 1000))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        npy_claiming((10**9, 1000)),
        npy_claiming((1, 10**18)),
        zipped(npy_claiming((10**5, 1000))),
        hollow_hdf5(),
        patched("wfm", 72, "<I", 2**32 - 2),
        patched("keysight", 8, "<I", 2**32 - 1),
        patched("keysight", 24, "<I", 2**30),
        patched("siglent", 0x1EC, "<I", 2**31),
        BINARY["isf"].replace(b"#240", b"#9999999998"),
        patched("template 1", 48, "<i", 2**31 - 1),
        patched("compass", 23, "<I", 2**32 - 1),
        patched("tdms writes", 32, "<I", 2**32 - 1),
        LAYOUTS["text wavedump"].replace(b"Length: 20", b"Length: 999999999")[:200],
        struct.pack("<5i", 0, 2**30, 2**30, 0, 2) + b"A\0" + bytes(64),
    ],
    ids=lambda data: data[:4].hex(),
)
def test_absurd_sizes_allocate_nothing(saved, data):
    path = saved(data)

    def refuse():
        with pytest.raises(InputError, match=r"damaged|limit|transfer it again"):
            read(path)

    assert takes_under_a_mebibyte(refuse)


def test_oversized_text_is_refused_unread(saved):
    path = saved("0.1,0.2\n" * 2000)
    with path.open("r+b") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="over the limit of 1 GiB"):
        open_shots(path)
    path.unlink()


@pytest.mark.parametrize(
    "name", ["wavedump", "compass", "text wavedump", "text compass", "wavedream", "tdms"]
)
def test_a_long_run_is_read_in_pieces(saved, monkeypatch, name):
    monkeypatch.setattr("apdbench._storage.stored.BATCH_SAMPLES", 2**14)
    monkeypatch.setattr("apdbench._storage.stored._READ_BYTES", 2**16)
    monkeypatch.setattr("apdbench.instrument._files.vendors.drs4._SCANNED_BYTES", 2**16)
    monkeypatch.setattr("apdbench.instrument._files.text.caen._PIECE_BYTES", 2**16)
    monkeypatch.setattr("apdbench.instrument._files.binary._SPAN_BYTES", 2**16)
    row = np.resize(COUNTS, 1024)
    first, second = {
        "wavedump": lambda: [write.wavedump(np.tile(row, (n, 1))) for n in (1, 2)],
        "compass": lambda: [write.compass([(0, 0, 1, row)] * n) for n in (1, 2)],
        "text wavedump": lambda: [text.wavedump([row] * n).encode() for n in (1, 2)],
        "text compass": lambda: [text.compass([(0, 0, 1, row)] * n).encode() for n in (1, 2)],
        "wavedream": lambda: [
            write.wavedream([row / 6e3], [[3]] * n, np.zeros_like) for n in (1, 2)
        ],
        "tdms": lambda: [
            write.tdms([[("Run", "APD", row, {"wf_samples": 1024})]] * n) for n in (1, 2)
        ],
    }[name]()
    event = second[len(first) :]
    repeats = 2**21 // len(event)
    read(saved(second))  # so that imports are not counted
    path = saved(first + event * repeats)

    def count():
        assert sum(map(len, as_stored(opened(path)))) == repeats + 1

    assert takes_under_a_mebibyte(count)


@pytest.mark.parametrize(
    ("name", "limit", "value"),
    [
        ("compass", "events.MAX_INDEXED_EVENTS", 7),
        ("text compass", "events.MAX_CHANNELS", 1),
        ("text wavedump", "text.caen._LONGEST_EVENT", 100),
        ("text lvm", "problems.MAX_LOADED_BYTES", 1000),
        ("text yokogawa", "channel.MAX_POINTS", 19),
        ("tdms writes", "problems.MAX_LOADED_BYTES", 100),
        ("template 1", "problems.MAX_LOADED_BYTES", 100),
    ],
)
def test_the_size_limits_hold(saved, monkeypatch, name, limit, value):
    monkeypatch.setattr(f"apdbench.instrument._files.{limit}", value)
    with pytest.raises(InputError) as raised:
        read(saved((BINARY | EVENT_LISTS | LAYOUTS)[name]))
    assert raised.value.finding.code == "too-large"
