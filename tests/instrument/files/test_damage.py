"""Damaged files give our error: no other exception, no warning and no huge allocation."""

import io
import struct
import tracemalloc
import zipfile
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from apdbench._storage.stored import open_shots
from apdbench.analysis._core.errors import InputError
from tests.instrument.files import support_writers as write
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
    "wavedump": write.wavedump(CODES),
    "drs4": write.drs4(np.full((1, 1024), 0.5), [3], np.zeros_like),
}
TEXT = {name: text.encode() for name, text in (SCOPE_STYLES | MANY_SHOTS).items()}


def read(path):
    try:
        return open_shots(path).read()
    except InputError as error:
        if "interval" not in str(error):
            raise
    return open_shots(path, dt_s=1e-9).read()


@st.composite
def corrupted(draw, originals):
    data = bytearray(originals[draw(st.sampled_from(sorted(originals)))])
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, min(len(data), draw(st.sampled_from([200, 900, 10**6])))))
        patch = draw(st.sampled_from(NASTY) | st.binary(min_size=1, max_size=4))
        data[at : at + draw(st.sampled_from([len(patch), len(patch), 0, 30]))] = patch
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])


@settings(max_examples=400)
@given(corrupted(BINARY) | corrupted(TEXT))
def test_corruption_gives_our_error_or_shots(saved, data):
    path = saved(data)
    try:
        outcome = read(path)
    except InputError as error:
        outcome = str(error)
    assert str(path) in outcome if isinstance(outcome, str) else len(outcome) > 0


@pytest.mark.parametrize("name", BINARY)
def test_a_cut_binary_file_is_never_read(saved, name):
    whole = BINARY[name]
    assert len(read(saved(whole))) > 0
    # WaveDump has no count of its events, so a cut between two leaves a sound file.
    sizes = {*range(0, len(whole), len(whole) // 40), len(whole) - 1}
    for size in sizes - ({64, 128} if name == "wavedump" else set()):
        with pytest.raises(InputError, match=r"capture\.data: "):
            read(saved(whole[:size]))


def patched(name, at, layout, value):
    data = bytearray(BINARY[name])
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
        struct.pack("<5i", 0, 2**30, 2**30, 0, 2) + b"A\0" + bytes(64),
    ],
    ids=lambda data: data[:4].hex(),
)
def test_absurd_sizes_allocate_nothing(saved, data):
    path = saved(data)
    with suppress(InputError):
        read(path)  # so that imports are not counted
    tracemalloc.start()
    with pytest.raises(InputError, match=r"damaged|limit"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_oversized_text_is_refused_unread(saved):
    path = saved("0.1,0.2\n" * 2000)
    with path.open("r+b") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="over the limit of 1 GiB"):
        open_shots(path)
    path.unlink()
