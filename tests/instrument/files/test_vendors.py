import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apdbench._storage.stored import open_shots
from apdbench.analysis._core.errors import InputError
from tests.instrument.files import support_writers as write

CODES = np.random.default_rng(1).integers(-100, 100, (12, 50)).astype(np.int16)


def test_fastframe_from_tektronix_own_writer(tmp_path):
    tek = pytest.importorskip("tm_data_types")
    waveform = tek.AnalogWaveform.create_fastframe(
        12, 50, precharge_length=32, postcharge_length=32, x_axis_spacing=8e-10, trigger_index=10.0
    )
    waveform.y_axis_spacing, waveform.y_axis_offset = 1e-3, 0.125
    fractions = np.linspace(0.05, 0.95, 12)
    for frame, codes in enumerate(CODES):
        waveform.fill_frame(frame, codes)
        waveform.set_frame_timing(
            frame, fractions[frame], 1_700_000_000 + frame // 4, frame % 4 / 4
        )
    tek.write_file(str(tmp_path / "frames.wfm"), waveform)
    shots = open_shots(tmp_path / "frames.wfm").read()
    assert_allclose(shots.values(), CODES * 1e-3 + 0.125)
    assert_allclose((shots.dt_s, shots.t0_s), (8e-10, -8e-9))
    assert_allclose(shots.start_offsets_s, fractions * 8e-10)
    assert_allclose(shots.timestamps_s, np.arange(12) / 4)


@pytest.mark.parametrize(("version", "order"), [(1, ">"), (1, "<"), (2, "<"), (3, "<")])
def test_wfm_versions_agree_with_rigolwfm(saved, version, order):
    from RigolWFM import tek

    path = saved(write.tektronix_wfm(CODES[:1], version=version, order=order))
    expected = tek.from_file(str(path)).header
    shots = open_shots(path).read()
    assert_array_equal(shots.codes, CODES[:1])
    assert_allclose(shots.values()[0], expected.channel_data[0], rtol=1e-6)
    assert (shots.dt_s, shots.t0_s) == (expected.x_increment, expected.x_origin)


def test_summary_frame_is_no_shot(saved):
    stored = open_shots(saved(write.tektronix_wfm(CODES, summary=1)))
    assert_array_equal(stored.read().codes, CODES[:-1])
    assert "summary frame" in stored.warnings[0]


def test_later_curve_records_may_be_empty(saved):
    data = bytearray(write.tektronix_wfm(CODES))
    data[838 + 11 * 24 : 838 + 11 * 54] = bytes(11 * 30)
    assert_array_equal(open_shots(saved(bytes(data))).read().codes, CODES)


@pytest.mark.parametrize("order", "<>")
def test_lecroy_template_1(saved, order):
    shots = open_shots(saved(write.lecroy_template_1(CODES, order))).read()
    assert_array_equal(shots.values(), CODES * 0.5 - 2)
    assert_allclose((shots.dt_s, shots.t0_s), (2e-9, -1e-8))
    assert_allclose(shots.timestamps_s, np.arange(12) * 1e-3)


def test_rigol_ds1000b(saved):
    stored = open_shots(saved(write.rigol_ds1000b(CODES[0] + 100)))
    shots = stored.read()
    assert stored.channels == ("CH2",)
    # Codes run downwards, 25 to a division.
    assert_allclose(np.diff(shots.values()[0]), np.diff(CODES[0]) / -25, atol=1e-6)
    assert_allclose((shots.dt_s, shots.t0_s), (2e-9, 1e-8 - 25 * 2e-9))


def test_real_wfm_has_the_times_of_its_csv(shared_data):
    binary, text = (
        open_shots(shared_data / f"formats/tektronix/analog_waveform.{suffix}").read()
        for suffix in ("wfm", "csv")
    )
    assert binary.t0_s + binary.start_offsets_s[0] == pytest.approx(text.t0_s, abs=1e-15)
    assert_allclose(binary.values(), text.values(), atol=1e-9)


@pytest.mark.parametrize(
    ("dtype", "kind", "order"),
    [("i1", "RI", "MSB"), ("u1", "RP", "MSB"), ("i2", "RI", "LSB"), ("u2", "RP", "MSB")],
)
def test_isf_sample_types(saved, dtype, kind, order):
    # The last samples look like a line end, and must not be stripped as one.
    codes = np.array([200, 3, 100, 13, 10]).astype(dtype)
    shots = open_shots(saved(write.isf(codes, kind=kind, order=order) + b"\n")).read()
    assert_allclose(shots.values()[0], (codes.astype(float) - 2) * 0.5 + 0.25)
    assert shots.t0_s == pytest.approx(1e-10 - 5 * 2e-9, abs=1e-20)


def test_isf_of_a_spectrum_is_refused(saved):
    with pytest.raises(InputError, match="'dB' against"):
        open_shots(saved(write.isf(CODES[0], unit="dB")))


@pytest.mark.parametrize("cookie", [b"AG10", b"AG03"])
@pytest.mark.parametrize("by_channel", [True, False])
def test_segmented_keysight_bin(saved, cookie, by_channel):
    records = [
        (label, n + 1, -1e-8 + n * 1e-11, n * 1e-3, sign * CODES[n])
        for label, sign in (("1", 1), ("3", -1))
        for n in range(12)
    ]
    if not by_channel:
        records.sort(key=lambda record: record[1])
    shots = open_shots(saved(write.keysight_bin(records, cookie=cookie)), reference=3).read()
    assert_array_equal(shots.codes, CODES)
    assert_array_equal(shots.reference.codes, -CODES)
    assert_allclose(shots.t0_s + shots.start_offsets_s, -1e-8 + np.arange(12) * 1e-11)
    assert_allclose(shots.timestamps_s, np.arange(12) * 1e-3)


def test_segmented_keysight_h5_is_in_numeric_order(tmp_path):
    starts_s, stamps_s = -5e-9 + np.arange(12) * 1e-12, np.arange(12) * 0.5
    write.keysight_h5(tmp_path / "run", CODES, starts_s, stamps_s)
    shots = open_shots(tmp_path / "run", channel=3).read()
    assert_allclose(shots.values(), CODES * 1e-4 + 0.25)
    assert_allclose(shots.t0_s + shots.start_offsets_s, starts_s)
    assert_allclose(shots.timestamps_s, stamps_s)


def test_siglent_version_4_agrees_with_rigolwfm(saved):
    from RigolWFM import siglent

    channels = {1: (32768 + 100 * CODES[0].astype(int)).astype("<u2"), 3: CODES[1].astype("<u2")}
    path = saved(write.siglent_bin(4, channels, probe=10.0, codes_per_division=7680))
    expected = siglent.from_file(str(path)).header
    for index in channels:
        shots = open_shots(path, channel=index + 1).read()
        assert_allclose(shots.values()[0], expected.channel_data[index], atol=1e-5)
    assert_allclose((shots.dt_s, shots.t0_s), (5e-10, 10e-9 - 25 * 5e-10))


def test_siglent_needs_its_codes_for_each_division(saved):
    codes = {0: np.array([128, 158, 98], "u1")}
    assert_allclose(
        open_shots(saved(write.siglent_bin(2, codes))).read().values(), [[-0.1, 0.1, -0.3]]
    )
    with pytest.raises(InputError, match=r"Siglent \.bin that does not state .* as CSV"):
        open_shots(saved(write.siglent_bin(1, codes, codes_per_division=0)))


def test_real_siglent_triggers_at_time_zero(shared_data):
    shots = open_shots(shared_data / "formats/siglent/usr_wf_data_0.bin").read()
    first_edge = np.argmax(shots.values()[0] > 0.25)
    assert abs(shots.times_s()[first_edge]) <= 2 * shots.dt_s


def test_rohde_schwarz_history_opens_from_either_file_or_both(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codes = np.stack([CODES, -CODES], axis=2)
    write.rohde_schwarz(tmp_path / "run.bin", codes, np.arange(-11, 1) * 1e-3)
    for path in (tmp_path / "run.bin", tmp_path / "run.Wfm.bin", tmp_path, "."):
        shots = open_shots(path, channel=3, reference=1).read()
        assert_allclose(shots.values(), -CODES * 0.01 + 0.5 - 0.253, atol=1e-12)
        assert_array_equal(shots.reference.codes, CODES)
        assert_allclose(shots.timestamps_s, np.arange(12) * 1e-3, atol=1e-12)


@pytest.mark.parametrize(("kept", "lost"), [("run.bin", "run.Wfm.bin"), ("run.Wfm.bin", "run.bin")])
def test_rohde_schwarz_names_the_missing_half(tmp_path, kept, lost):
    write.rohde_schwarz(tmp_path / "run.bin", np.zeros((1, 9, 2)), [0.0])
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=f"in {lost}: put"):
        open_shots(tmp_path / kept)


@pytest.mark.parametrize(
    ("binary", "text", "dt_s"),
    [
        ("rohde-schwarz/rs_rtp_01.bin", "rohde-schwarz/rs_rtp_01.Wfm.csv", 1.25e-6),
        ("rohde-schwarz/rs_rtp_05.bin", "rohde-schwarz/rs_rtp_05.Wfm.csv", None),
        ("rigol/DS2072A-9.wfm", "rigol/DS2072A-9.csv", None),
        ("rigol/DHO824-ch12.wfm", "rigol/DHO824-ch12.bin", None),
    ],
)
def test_real_pairs_agree_in_every_sample(shared_data, binary, text, dt_s):
    names = [
        open_shots(shared_data / "formats" / name, dt_s=dt_s).channels for name in (binary, text)
    ]
    for channels in zip(*names, strict=True):
        one, other = (
            open_shots(shared_data / "formats" / name, channel=channel, dt_s=dt_s).read().values()
            for name, channel in zip((binary, text), channels, strict=True)
        )
        assert_allclose(one, other, atol=2e-5 * np.ptp(other))


@pytest.mark.parametrize("name", ["tektronix/data1.isf", "rohde-schwarz/0C_02.CSV"])
def test_peak_detect_records_are_not_analysed(shared_data, name):
    with pytest.raises(InputError, match="peak detect"):
        open_shots(shared_data / "formats" / name).read()


def test_wavedump_files_are_channels(saved, tmp_path):
    for channel in (0, 1):
        saved(write.wavedump(CODES + 8000 + channel, channel), f"wave{channel}.dat")
    shots = open_shots(tmp_path, channel="CH1", reference="CH0", dt_s=2e-9).read()
    assert_array_equal(shots.codes, CODES + 8001)
    assert_array_equal(shots.reference.codes, CODES + 8000)


@pytest.mark.parametrize("scalers", [True, False])
def test_drs4_pulses_stay_where_they_are(saved, scalers):
    rng = np.random.default_rng(2)
    wander = 0.01 * np.sin(np.arange(1024) * 2 * np.pi / 1024) + rng.normal(0, 0.07, (2, 1024))
    widths_ns = 0.5 + wander - wander.mean(axis=1, keepdims=True)

    def pulse(times_ns):
        return 0.3 * np.exp(-0.5 * ((times_ns - 200) / 3) ** 2)

    path = saved(
        write.drs4(widths_ns, [0, 1, 1023, *rng.integers(0, 1024, 20)], pulse, scalers=scalers)
    )
    shots = open_shots(path, channel=1, reference=2).read()
    for channel in (shots, shots.reference):
        offsets_s = 0 if channel.start_offsets_s is None else channel.start_offsets_s[:, None]
        # A shift of 5 ps would change the steepest sample by 3e-4.
        assert abs(channel.values() - pulse((channel.times_s() + offsets_s) * 1e9)).max() < 1e-4


def test_drs4_events_in_files_of_their_own(saved, tmp_path):
    widths_ns = np.tile([0.4, 0.6], (1, 512))
    for cell in (0, 1):
        saved(write.drs4(widths_ns, [cell], lambda t: t / 2000), f"event{cell}.dat")
    shots = open_shots(tmp_path).read()
    assert abs(shots.values() - shots.times_s() * 1e9 / 2000)[:, :-1].max() < 2e-5


def test_drs4_clipping_survives_resampling(saved):
    widths_ns = np.tile([0.4, 0.6], (1, 512))
    path = saved(write.drs4(widths_ns, [0, 1], lambda t: 0.6 * (abs(t - 200.5) < 0.3)))
    assert open_shots(path).read().clipped().all()


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\xa5\xa5\0\0", "Rigol DS1000"),
        (b"\x01\xff\xff\xff", "Rigol DS1000"),
        (b"\x06\0\0\0\x6c\0\0\0SDS7404A", "Siglent .bin of version 5 or 6"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"\x80\x04\x95", "pickle"),
        (b"\x89PNG\r\n\x1a\n", "picture"),
        (b"\x17\x01\x02\x03", "no known format"),
    ],
)
def test_other_formats_are_refused_by_name(saved, start, name):
    with pytest.raises(InputError, match=f"capture.data: apdbench cannot read .*{name}.*: "):
        open_shots(saved(start + bytes(range(256)) * 8))
