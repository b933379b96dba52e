"""Text whose header says what it holds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apdbench._storage.stored import open_shots
from apdbench.analysis._core.errors import InputError
from tests.instrument.files import support_layouts as write

CODES = np.random.default_rng(7).integers(-100, 100, (4, 20))
VOLTS = CODES * 2e-3
COUNTS = CODES + 3000
SEGMENTS = [("Channel 3", volts) for volts in VOLTS]
EVENTS = [(0, n % 2, 1000 * (n // 2 + 1), COUNTS[n // 2] + n % 2) for n in range(8)]
TWO = {"Ref": -VOLTS, "APD": VOLTS}

# The text, its last channel's name, and that channel's values.
LAYOUTS = {
    "infiniium segments": (write.infiniium(SEGMENTS), "Channel 3", VOLTS),
    "infiniium run on": (write.infiniium(SEGMENTS, apart_s=0.125), "Channel 3", VOLTS),
    "infiniium units": (write.infiniium(SEGMENTS, unit_keys=["Units:"] * 2), "Channel 3", VOLTS),
    "infiniium no times": (write.infiniium(SEGMENTS, times="none"), "Channel 3", VOLTS),
    "infiniium two in segments": (
        write.infiniium([*SEGMENTS, *(("Channel 4", -volts) for volts in VOLTS)]),
        "Channel 4",
        -VOLTS,
    ),
    "infiniium channels": (
        write.infiniium([("Channel 2", VOLTS[1]), ("Channel 1", VOLTS[0])], times="one"),
        "Channel 1",
        VOLTS[:1],
    ),
    "yokogawa": (
        write.yokogawa({"CH2": ("A", -VOLTS[:1]), "CH3": ("V", VOLTS[:1])}),
        "CH3",
        VOLTS[:1],
    ),
    "yokogawa history": (write.yokogawa({"CH4": ("mV", 1e3 * VOLTS)}), "CH4", VOLTS),
    "yokogawa no times": (
        write.yokogawa({"CH1": ("°C", -VOLTS), "MATH1": ("V", VOLTS)}, times=False),
        "MATH1",
        VOLTS,
    ),
    "instek fast": (write.instek({"CH2": CODES[0]}, "Fast"), "CH2", VOLTS[:1]),
    "instek fast two": (write.instek({"CH1": CODES[1], "CH3": CODES[0]}, "Fast"), "CH3", VOLTS[:1]),
    "instek detail": (write.instek({"CH1": CODES[1], "CH2": CODES[0]}, "Detail"), "CH2", VOLTS[:1]),
    "rigol": (write.rigol(VOLTS[0]), "CH1", VOLTS[:1]),
    "rigol panned": (write.rigol(VOLTS[0], 22), "CH1", VOLTS[:1]),
    "lvm": (write.lvm(TWO), "APD", VOLTS),
    "lvm commas": (write.lvm(TWO, between=",", times="One"), "APD", VOLTS),
    "lvm headings": (write.lvm(TWO, headings="Yes", decimal=","), "APD", VOLTS),
    "lvm run on": (write.lvm(TWO, times="Multi", headings="Yes", apart_s=1e-6), "APD", VOLTS),
    "lvm gaps": (write.lvm(TWO, times="One", apart_s=1e-6), "APD", VOLTS),
}
UNTIMED = {
    "owon": (write.owon({"CH1": VOLTS[1], "CH2": VOLTS[0]}), "CH2", VOLTS[:1]),
    "wavedump": (write.wavedump(COUNTS, "3"), "CH3", COUNTS),
    "wavedump x742": (write.wavedump(COUNTS / 4, "9", "{:f}"), "CH9", COUNTS / 4),
    "compass": (write.compass(EVENTS), "CH1", COUNTS + 1),
    "compass decimal": (
        write.compass(EVENTS, "ENERGY;CALIB_ENERGY;FLAGS", "8;1.5;16384"),
        "CH1",
        COUNTS + 1,
    ),
    "compass unheaded": (write.compass(EVENTS).partition("\n")[2], "CH1", COUNTS + 1),
}
EVERY = LAYOUTS | UNTIMED
RESAVED = {
    "as written": lambda text: text.encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r").rstrip("\r").encode("utf-16"),
}


def opened(path, **options):
    """With the interval, where the file holds none."""
    try:
        return open_shots(path, **options)
    except InputError as error:
        if error.finding.code != "no-interval":
            raise
    return open_shots(path, dt_s=1e-9, **options)


def codes_of(stored):
    return [finding.code for finding in stored.warnings]


@pytest.mark.parametrize("resaved", RESAVED)
@pytest.mark.parametrize("layout", EVERY)
def test_a_layout_is_read_by_its_header(saved, layout, resaved):
    text, name, values = EVERY[layout]
    stored = opened(saved(RESAVED[resaved](text)), channel=name)
    shots = stored.read()
    assert (stored.channels[-1], shots.unit) == (name, "counts" if values.max() > 100 else "V")
    assert_allclose(shots.values(), values, atol=1e-12)
    if layout in LAYOUTS:
        assert_allclose(shots.times_s(), write.times_s(20), atol=1e-17)
        assert shots.start_offsets_s is None


@pytest.mark.parametrize("layout", ["infiniium segments", "yokogawa", "instek detail", "rigol"])
def test_a_layout_survives_a_german_spreadsheet(saved, layout):
    text, name, values = LAYOUTS[layout]
    shots = open_shots(saved(text.replace(",", ";").replace(".", ",")), channel=name).read()
    assert_allclose(shots.values(), values, atol=1e-12)
    assert_allclose(shots.times_s(), write.times_s(20), atol=1e-17)


@pytest.mark.parametrize(
    ("layout", "stated", "wrong", "cause"),
    [
        ("infiniium segments", ",20", ",21", "promises 21 samples.* after 20"),
        ("infiniium segments", "1.00000000E-09,", "2.00000000E-09,", "differ in their set-up"),
        ("infiniium channels", "XInc:,1.0", "XInc:,2.0", "interval of 2e-09 s.* step by 1e-09"),
        ("infiniium channels", "Second", "Hertz", "'Hertz'"),
        ("yokogawa", "20,20", "19,19", "promises 19 samples"),
        ("yokogawa", '"CH2           ",', "", "1 traces, but .* 3 numbers"),
        ("yokogawa history", '"    ,4', '"    ,5', "promises 100 samples.* after 80"),
        ("instek fast", "Fast", "Detail", "1 traces, but .* 1 numbers"),
        ("instek detail", "1.000E-09", "4.000E-09", "interval of 4e-09"),
        ("rigol", "\n7,", "\n8,", "not evenly spaced at line 10"),
        ("owon", "\n7,", "\n9,", "not evenly spaced"),
        ("lvm", "Channels\t2", "Channels\t3", "count of channels"),
        ("lvm", "Time", "Frequency", "against Frequency"),
        ("lvm run on", "Samples\t20\t\t20", "Samples\t21\t\t21", "21 rows"),
        (
            "wavedump",
            "31\nChannel: 3\nEvent Number: 2",
            "30\nChannel: 3\nEvent Number: 2",
            "board 30",
        ),
        ("compass", "\n0;0;1000", "\n;0;1000", "line 2 begins with no board"),
        ("wavedump", "Length: 20", "Length: 19", "has 20 samples"),
        ("wavedump", "3\nEvent Number: 2", "4\nEvent Number: 2", "is of CH4"),
        ("compass", "0;1;3000;800;130;0x4000;1;", "0;1;3000;800;130;0x4000;", "event 6 has 19"),
    ],
)
def test_a_header_that_disagrees_stops(saved, layout, stated, wrong, cause):
    text = EVERY[layout][0]
    assert stated in text
    with pytest.raises(InputError, match=cause):
        opened(saved(text.replace(stated, wrong)))


def test_a_damaged_first_event_is_not_passed_over(saved):
    with pytest.raises(InputError, match="before the first 'Record Length'"):
        opened(saved(UNTIMED["wavedump"][0].replace("Record", "Rec0rd", 1)))


def test_segments_keep_their_time_stamps(saved):
    stored = open_shots(saved(LAYOUTS["infiniium run on"][0]))
    assert_array_equal(stored.read().timestamps_s, np.arange(4) / 8)
    assert stored.warnings == ()


def test_each_yokogawa_trace_has_its_own_unit(saved):
    assert open_shots(saved(LAYOUTS["yokogawa"][0]), channel=2).read().unit == "A"
    with pytest.raises(InputError, match="is in '°C'"):
        open_shots(saved(LAYOUTS["yokogawa no times"][0])).read()


def test_owon_rounds_its_interval(saved):
    assert open_shots(saved(UNTIMED["owon"][0])).dt_s == pytest.approx(2e-7)
    for rounded in ("0.00uS", "0.01uS"):
        assert open_shots(saved(write.owon({"CH1": VOLTS[0]}, rounded)), dt_s=8e-9).dt_s == 8e-9


def test_lvm_writes_that_join_up_are_one_record(saved):
    stored = open_shots(saved(write.lvm(TWO, times="One", apart_s=2e-8)), channel="APD")
    assert_allclose(stored.read().values(), VOLTS.reshape(1, -1))
    assert codes_of(open_shots(saved(LAYOUTS["lvm"][0]))) == ["layout-assumed"]


def test_lvm_comments_and_empty_channels(saved):
    text = write.lvm({"APD": VOLTS[:1], "Untitled": VOLTS[:1]}).replace("20\t20", "20\t0")
    above, mark, _ = text.partition("Comment\n")
    text = above + mark + write.lines(VOLTS[0], start="\t", end="\t\t145 V bias")
    stored = open_shots(saved(text))
    assert stored.channels == ("APD",)
    assert_allclose(stored.read().values(), VOLTS[:1])


def test_an_x742_trigger_input_is_a_channel_of_its_own(saved, tmp_path):
    saved(write.wavedump(COUNTS, "8").replace("Channel: 8", "Channel: TR_0_0", 1), "TR_0_0.txt")
    saved(write.wavedump(COUNTS + 1, "8"), "wave_8.txt")
    stored = open_shots(tmp_path, reference="TR_0_0", dt_s=2e-10)
    assert stored.channels == ("CH8", "TR_0_0")
    assert_array_equal(stored.read().reference.codes, COUNTS)


@pytest.mark.parametrize("form", ["{:.1f}", "{:.6E}"])
def test_a_compass_list_whose_numbers_were_saved_again_as_floats(saved, form):
    events = [(*map(form.format, fields), codes) for *fields, codes in EVENTS]
    shots = open_shots(saved(write.compass(events)), channel="CH1", dt_s=1e-9).read()
    assert_array_equal(shots.codes, COUNTS + 1)
    assert_allclose(shots.timestamps_s, np.arange(4) * 1e-9)


def test_a_compass_list_without_samples_says_how_to_get_them(saved):
    with pytest.raises(InputError, match="switch on the saving of waveforms"):
        open_shots(saved("BOARD;CHANNEL;TIMETAG;ENERGY;FLAGS\n" + "0;0;1000;800;0x4000\n" * 30))


@pytest.mark.parametrize("layout", ["infiniium segments", "yokogawa", "instek fast two", "lvm"])
def test_a_header_without_its_samples_is_no_table(saved, layout):
    lines = LAYOUTS[layout][0].splitlines(keepends=True)
    for count in range(1, 10):
        with pytest.raises(InputError):
            opened(saved("".join(lines[:count])))
