"""The binary files of digitisers, and how their files and channels come together."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apdbench._storage.stored import open_shots
from apdbench.analysis._core.errors import InputError
from tests.instrument.files import support_layouts as text, support_writers as write
from tests.instrument.files.test_layouts import COUNTS, EVENTS, VOLTS, codes_of

WAVEFORM = {"wf_increment": 1e-9, "wf_start_offset": -8e-9, "unit_string": "Volts"}


@pytest.mark.parametrize(
    "options",
    [{"word": word} for word in range(0xCAE8, 0xCAF0)] + [{"word": 0}, {"word": 0, "probe": False}],
)
def test_compass_with_any_fields(saved, options):
    stored = open_shots(saved(write.compass(EVENTS, **options)), channel=1, reference=0, dt_s=1e-9)
    assert_array_equal(stored.read().codes, COUNTS + 1)
    assert_array_equal(stored.read().reference.codes, COUNTS)
    assert_allclose(stored.read().timestamps_s, np.arange(4) * 1e-9)


def test_compass_boards_may_differ_in_length(saved):
    events = [(board, 0, n, COUNTS[n, : 20 - 8 * board]) for n in range(4) for board in (0, 1)]
    stored = open_shots(saved(write.compass([*events, (1, 0, 9, [])])), channel="1:CH0", dt_s=1e-9)
    assert_array_equal(stored.read().codes, COUNTS[:, :12])
    assert codes_of(stored) == ["left-out"]


def test_compass_channels_that_trigger_alone_do_not_pair(saved):
    events = [(board, channel, time_ps + channel, row) for board, channel, time_ps, row in EVENTS]
    with pytest.raises(InputError, match="do not pair"):
        open_shots(saved(write.compass(events)), reference=1, dt_s=1e-9)


def test_a_wrong_count_is_not_taken_for_the_end_of_the_file(saved):
    data = bytearray(write.compass(EVENTS))
    data[2 + 3 * 65 + 23] = 1
    with pytest.raises(InputError, match="byte 197 claims 65556 samples"):
        open_shots(saved(bytes(data)), dt_s=1e-9)


@pytest.mark.parametrize("more_words", [(), (0x3333, 512)])
def test_x742_floats(saved, more_words):
    codes = np.resize(COUNTS / 4, (3, 256))
    path = saved(write.wavedump(codes, dtype="<f4", more_words=more_words))
    assert_array_equal(open_shots(path, dt_s=2e-10).read().codes, codes)


def test_8_bit_wavedump_is_refused_for_a_format_that_we_read(saved):
    with pytest.raises(InputError, match=r"8-bit .* ASCII"):
        open_shots(saved(write.wavedump(COUNTS // 16, dtype="u1")), dt_s=1e-9)
    assert open_shots(saved(text.wavedump(COUNTS // 16)), dt_s=1e-9).count == 4


@pytest.mark.parametrize("writer", [write.wavedump, text.wavedump])
def test_runs_of_two_channels_stay_two_channels(saved, tmp_path, writer):
    for run in range(2):
        for channel in range(2):
            saved(writer(COUNTS + 10 * run + channel, channel), f"run{run}_wave{channel}")
    shots = open_shots(tmp_path, channel=1, reference=0, dt_s=1e-9).read()
    assert_array_equal(shots.codes, np.vstack([COUNTS + 1, COUNTS + 11]))
    assert_array_equal(shots.reference.codes, shots.codes - 1)
    (tmp_path / "run1_wave0").unlink()
    with pytest.raises(InputError, match=r"has the channels \['CH1'\]"):
        open_shots(tmp_path, dt_s=1e-9)


@pytest.mark.parametrize(("signal", "reference"), [(0, 1), (1, 0)])
def test_files_cut_at_different_events_pair_as_far_as_both_go(saved, tmp_path, signal, reference):
    saved(text.wavedump(COUNTS), "wave0.txt")
    saved(text.wavedump(COUNTS + 1, 1)[:-30], "wave1.txt")
    stored = open_shots(tmp_path, channel=signal, reference=reference, dt_s=1e-9)
    assert_array_equal(stored.read().reference.codes, COUNTS[:3] + reference)
    assert codes_of(stored) == ["incomplete-event", "left-out"]
    assert stored.warnings[0].startswith("wave1.txt: ")


def test_two_boards_are_not_one_channel(saved, tmp_path):
    for board in range(2):
        saved(write.wavedump(COUNTS, board=board), f"board{board}.dat")
    with pytest.raises(InputError, match="another board"):
        open_shots(tmp_path, dt_s=1e-9)


@pytest.mark.parametrize(
    ("names", "heading", "channels"),
    [
        (["wave0.txt", "wave1.txt"], "", ("CH0", "CH1")),
        (["a_ch0.txt", "a_ch1.txt"], "", ("ch0", "ch1")),
        (["C1Trace0.txt", "F1Trace0.txt"], "", ("C1", "F1")),
        (["a.txt", "b.txt"], "Channel: {}\n", ("CH0", "CH1")),
        (["M1.txt", "M2.txt"], "shot {}\n", ("shot 0",)),
    ],
)
def test_files_are_more_shots_only_of_one_channel(saved, tmp_path, names, heading, channels):
    for number, name in enumerate(names):
        saved(heading.format(number) + text.lines(COUNTS[number], form="{}"), name)
    stored = open_shots(tmp_path, dt_s=1e-9)
    assert (stored.channels, stored.count) == (channels, 2 // len(channels))


def test_inputs_with_a_number_are_not_shots(saved, tmp_path):
    for number in range(2):
        saved(f"ai{number}\n" + text.lines(VOLTS[number]), f"{number}.csv")
    with pytest.raises(InputError, match=r"\['ai1'\] but .* \['ai0'\]"):
        open_shots(tmp_path, dt_s=1e-9)


def test_wavedream_chips_that_stop_at_different_cells(saved):
    wander = np.random.default_rng(3).normal(0, 0.03, (2, 1024))
    widths_ns = 0.2 + wander - wander.mean(axis=1, keepdims=True)

    def pulse(times_ns):
        return 0.3 * np.exp(-0.5 * ((times_ns - 90) / 1.5) ** 2)

    path = saved(
        write.wavedream(widths_ns, [(5, 3), (500, 502), (1023, 1025), (1024, 1022)], pulse)
    )
    shots = open_shots(path, channel=1, reference=0).read()
    for channel in (shots, shots.reference):
        offsets_s = 0 if channel.start_offsets_s is None else channel.start_offsets_s[:, None]
        assert abs(channel.values() - pulse((channel.times_s() + offsets_s) * 1e9)).max() < 1e-4


TDMS = {
    "writes": [[("Run", "APD", row, WAVEFORM | {"wf_samples": 20})] for row in VOLTS],
    "groups": [[(f"Shot {n}", "APD", row, WAVEFORM)] for n, row in enumerate(VOLTS)],
    "channels": [[("Run", f"Record {n}", row, WAVEFORM) for n, row in enumerate(VOLTS)]],
    "millivolts": [
        [(str(n), "APD (mV)", 1e3 * row), (str(n), "Time (ns)", np.arange(-8.0, 12))]
        for n, row in enumerate(VOLTS)
    ],
}


@pytest.mark.parametrize("layout", TDMS)
def test_tdms_shots(saved, layout):
    stored = open_shots(saved(write.tdms(TDMS[layout])))
    shots = stored.read()
    assert (len(stored.channels), shots.unit) == (1, "V")
    assert_allclose(shots.values(), VOLTS)
    assert_allclose(shots.times_s(), text.times_s(20), atol=1e-17)


def test_tdms_channels_scales_and_other_content(saved, capfd):
    scaled = WAVEFORM | {
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 1e-3,
        "NI_Scale[0]_Linear_Y_Intercept": -3.0,
    }
    codes = COUNTS[0].astype("i2")
    traces = [("Dev1/ai0", codes, scaled), ("Dev1/ai1", codes), ("Notes", ["bias", "145 V"])]
    path = saved(write.tdms([[("Run", *trace) for trace in traces]]))
    stored = open_shots(path)
    assert (stored.channels, codes_of(stored)) == (("Dev1/ai0", "Dev1/ai1"), ["left-out"])
    assert_allclose(stored.read().values()[0], VOLTS[0] / 2, atol=1e-12)
    assert open_shots(path, channel=2, dt_s=1e-9).read().unit == "counts"
    with pytest.raises(InputError, match="the scale of this TDMS file"):
        open_shots(
            saved(write.tdms([[("Run", "A", codes, scaled | {"NI_Scale[0]_Scale_Type": "?"})]]))
        )
    assert capfd.readouterr().err == ""


def test_tdms_groups_that_are_no_shots(saved):
    path = saved(write.tdms([[(group, "APD", VOLTS[0], WAVEFORM) for group in ("Dark", "Lit")]]))
    assert open_shots(path).channels == ("Dark/APD", "Lit/APD")
