import numpy as np
import pytest
from scipy import signal

from apdbench.sim_backend import PRESETS, SimulatedBench, SimulationError
from tests.sim_backend.support_statistics import assert_mean

Q, DT = 1.602176634e-19, 0.4e-9
NO_NOISE = {"n0_a2_per_hz": 0, "scope_noise_v": 0, "reference_noise_v": 0}
# The reference bench's pulse height, with next to no shot noise.
SMOOTH = {**NO_NOISE, "gain_law": "fixed", "gain": 1, "photoelectrons": 1e9}
SMOOTH["transimpedance_ohm"] = 1
SHORT = {"points": 250, "t0_s": 30e-9}
T = 30e-9 + DT * np.arange(250)
RESPONSES = ["bessel", "butterworth", "single-pole", "two-pole", "resonant", "gaussian"]


def centroid(volts, t):
    return volts.astype(float) @ t / volts.sum(axis=1, dtype=float)


@pytest.mark.parametrize("response", RESPONSES)
def test_responses_have_unit_area_and_the_stated_bandwidth(response):
    t = np.arange(0, 60e-9, 2e-12)
    h = SimulatedBench(response=response, bandwidth_hz=300e6).truth.response(t) * 2e-12
    assert h.sum() == pytest.approx(1, abs=1e-3)
    assert abs(h @ np.exp(2j * np.pi * 300e6 * t)) == pytest.approx(0.5**0.5, abs=1e-3)
    assert (h.min() < -0.1 * h.max()) == (response in ("butterworth", "resonant"))


SHAPES = ["tailed", "gaussian", "rectangular", "double", "sech2", "gaussian"]


@pytest.mark.parametrize(("shape", "response"), list(zip(SHAPES, RESPONSES, strict=True)))
def test_the_mean_pulse_is_the_rate_through_the_response(shape, response):
    bench = SimulatedBench(pulse_shape=shape, response=response, **SMOOTH)
    truth, tau = bench.truth, np.arange(30e-9, 130e-9, 4e-12)
    counts = truth.rate_hz(tau) * 4e-12
    assert counts.sum() == pytest.approx(1e9, rel=1e-4)
    mean = Q * signal.fftconvolve(counts, truth.response(tau - tau[0]))[: tau.size]
    assert tau[mean.argmax()] == pytest.approx(truth.arrival_s, abs=4e-12)
    assert truth.mean_v(tau) == pytest.approx(mean, abs=2e-3 * truth.peak_v)
    volts = bench.draw(4, **SHORT).volts.mean(axis=0)
    assert volts == pytest.approx(mean[::100][:250], abs=2e-3 * truth.peak_v)


def test_delays_are_not_pulled_to_the_sample_grid():
    bench = SimulatedBench(pulse_shape="gaussian", pulse_sigma_s=1e-9, **SMOOTH)
    drawn = bench.draw(200, delays_s=np.linspace(0, 2 * DT, 200), trigger_phase=True, **SHORT)
    error_s = drawn.t0_s + centroid(drawn.volts, T - T[0]) - drawn.arrival_s
    assert np.ptp(drawn.t0_s) > 0.9 * DT
    assert np.ptp(error_s) < 0.3e-12


@pytest.mark.parametrize("dt_s", [25e-12, 3e-9, 1e-3])
def test_any_sample_interval_sees_the_same_bench(dt_s):
    bench = SimulatedBench(dark_rate_hz=1e9, gain_law="fixed")
    truth = bench.truth
    lit = bench.draw(1500, dt_s=dt_s, points=4, t0_s=truth.arrival_s).volts[:, 0]
    rest_v = Q * 5e3 * 100 * 1e9
    assert_mean(lit, truth.peak_v + rest_v)
    h_squared = np.sum(truth.response(np.arange(0, 1e-8, 1e-12)) ** 2) * 1e-12
    variance = (9e-24 / 2 + (100 * Q) ** 2 * 1e9) * 5e3**2 * h_squared + 1e-8
    dark = bench.draw(1500, dt_s=dt_s, points=20, lit=False).volts
    assert_mean(((dark - rest_v) ** 2).mean(axis=1), variance)


def test_the_reference_shares_the_lasers_jitter_but_not_the_paths():
    jitter = {"energy_jitter": 0.05, "time_jitter_s": 100e-12, "path_jitter_s": 40e-12}
    bench = SimulatedBench(pulse_shape="gaussian", pulse_sigma_s=1e-9, **jitter, **SMOOTH)
    drawn = bench.draw(2000, points=200, t0_s=-10e-9, reference=True)
    t = -10e-9 + DT * np.arange(200)
    apd_s, reference_s = centroid(drawn.volts, t), centroid(drawn.reference_volts, t)
    tolerance = 4 / np.sqrt(2 * 2000)
    assert reference_s.std() * 1e12 == pytest.approx(100, rel=tolerance)
    assert (apd_s - reference_s).std() * 1e12 == pytest.approx(40, rel=tolerance)
    assert apd_s.std() / bench.truth.time_jitter_s == pytest.approx(1, rel=tolerance)
    assert np.ptp(apd_s - reference_s - drawn.delay_s) < 1e-12
    for volts in (drawn.volts, drawn.reference_volts):
        area = volts.sum(axis=1)
        assert area / area.mean() == pytest.approx(drawn.energy / drawn.energy.mean(), rel=1e-3)
    assert drawn.energy.std() == pytest.approx(0.05, rel=tolerance)


def test_single_photoelectrons_stand_clear_of_the_noise_on_hgcdte():
    drawn = SimulatedBench(preset="hgcdte", photoelectrons=1, dark_rate_hz=0).draw(3000, **SHORT)
    assert_mean(drawn.photoelectrons == 0, np.exp(-1))
    seen = drawn.volts.max(axis=1) > 4.5 * drawn.volts[drawn.photoelectrons == 0].std()
    assert np.mean(seen == (drawn.photoelectrons > 0)) > 0.97


def test_shutter_and_attenuator_act_on_the_apd_alone():
    bench = SimulatedBench(attenuation_db=10, background_rate_hz=1e10, **NO_NOISE)
    assert bench.truth.photoelectrons == pytest.approx(100)
    assert_mean(bench.draw(500, **SHORT).photoelectrons, 100)
    assert_mean(bench.draw(100, lit=False, **SHORT).volts.mean(axis=1), Q * 5e3 * 100 * 1e10)
    bench.update(shutter_open=False)
    drawn = bench.draw(5, reference=True)
    assert not drawn.volts.any()
    assert drawn.reference_volts.max() == pytest.approx(0.5, rel=0.02)


def test_polarity_baseline_and_saturation():
    plain = SimulatedBench(**SMOOTH).draw(1, **SHORT).volts[0]
    limit_v = plain.max() / 3
    bench = SimulatedBench(polarity=-1, baseline_v=0.01, saturation_v=limit_v, **SMOOTH)
    bent = 0.01 - bench.draw(1, **SHORT).volts[0]
    assert 0.99 * limit_v < bent.max() < limit_v
    small = plain < 0.2 * limit_v
    assert bent[small] == pytest.approx(plain[small], rel=1e-3, abs=1e-8)


def test_ac_coupling_is_a_one_pole_high_pass():
    plain = SimulatedBench(**SMOOTH).draw(1, **SHORT).volts[0]
    coupled = SimulatedBench(ac_coupling_hz=10e6, **SMOOTH).draw(1, **SHORT).volts[0]
    expected = signal.lsim(([1, 0], [1, 2 * np.pi * 10e6]), plain, T - T[0])[1]
    assert coupled == pytest.approx(expected, abs=1e-3 * float(plain.max()))
    steady = SimulatedBench(preset="ingaas", ac_coupling_hz=1e3).draw(200, lit=False, **SHORT)
    assert_mean(steady.volts.mean(axis=1), 0)


def test_coloured_noise_and_lines_have_their_spectrum():
    colour = {"flicker_corner_hz": 50e6, "noise_rise_hz": 200e6, "scope_noise_v": 0}
    bench = SimulatedBench(spectral_lines=[(625e6, 1e-3)], **colour)
    volts = bench.draw(600, lit=False).volts
    f, power = signal.periodogram(volts, 1 / DT, "hann")
    power = power.mean(axis=0)
    gain = signal.freqs(*signal.bessel(4, 400e6, analog=True, norm="mag"), f[1:])[1]
    expected = 9e-24 * 5e3**2 * abs(gain) ** 2 * (1 + (f[1:] / 200e6) ** 2) * (1 + 50e6 / f[1:])
    for band in (slice(5, 15), slice(30, 60), slice(150, 200)):
        assert np.mean(power[1:][band] / expected[band]) == pytest.approx(1, abs=0.07)
    line = slice(246, 255)
    assert (power[line] - expected[line]).sum() * f[1] == pytest.approx(0.5e-6, rel=0.03)
    assert np.abs(volts.mean(axis=0)).max() < 0.3e-3


def test_pickup_is_locked_to_the_trigger():
    volts = SimulatedBench(pickup_v=2e-3, **NO_NOISE).draw(3, lit=False).volts
    assert (volts == volts[0]).all()
    assert not volts[0, :250].any()
    assert np.abs(volts).max() == pytest.approx(2e-3, rel=0.03)


def test_drift_and_motion_follow_the_benchs_clock():
    changes = {"target_speed_m_per_s": 1.5, "energy_drift_per_s": -0.2, "gain_drift_per_s": 0.1}
    bench = SimulatedBench(repetition_rate_hz=10, baseline_drift_v_per_s=1e-3, **changes, **SMOOTH)
    first, later = bench.draw(10, **SHORT), bench.draw(1, **SHORT)
    assert later.clock_s == pytest.approx([1])
    assert later.volts[0, 0] == pytest.approx(1e-3, rel=1e-3)
    pulses = np.vstack([first.volts[0], later.volts[0] - 1e-3])
    assert np.diff(centroid(pulses, T)) * 1e9 == pytest.approx(3 / 0.299792458, rel=1e-3)
    assert pulses[1].sum() / pulses[0].sum() == pytest.approx(0.8 * 1.1, rel=1e-3)


def test_wander_and_swing_have_their_size():
    slow = {"repetition_rate_hz": 211, "baseline_wander_v": 1e-3, "target_swing_s": 2e-9}
    drawn = SimulatedBench(**slow, **NO_NOISE).draw(2110, points=2, lit=False)
    assert drawn.volts.std() == pytest.approx(1e-3, rel=0.01)
    assert np.ptp(drawn.delay_s) * 1e9 == pytest.approx(4, rel=0.01)


def test_interpolated_samples_hold_nothing_above_the_converters_nyquist():
    bench = SimulatedBench(interpolation=4)
    volts = bench.draw(400, dt_s=0.1e-9, t0_s=20e-9).volts
    f, power = signal.periodogram(volts - volts.mean(axis=0), 1e10, "hann")
    assert power[:, f > 1.4e9].mean() < 1e-6 * power[:, f < 1e9].mean()
    mean = bench.truth.mean_v(20e-9 + 0.1e-9 * np.arange(1000))
    assert volts.mean(axis=0) == pytest.approx(mean, abs=0.02 * mean.max())


def test_the_converter_rounds_and_clips():
    exact = SimulatedBench().draw(20).volts
    drawn = SimulatedBench().draw(20, bits=6, span_v=(-4e-3, 12e-3))
    assert (drawn.codes.dtype, drawn.codes.max(), drawn.volts_per_code) == (np.int8, 31, 0.25e-3)
    assert drawn.volts == pytest.approx(drawn.codes * 0.25e-3 + drawn.offset_v, abs=1e-8)
    assert np.abs(drawn.volts - np.minimum(exact, 11.75e-3)).max() < 0.1251e-3


@pytest.mark.parametrize("preset", PRESETS)
def test_the_default_span_neither_clips_nor_buries_the_noise(preset):
    codes = SimulatedBench(preset=preset).draw(500, bits=8, **SHORT).codes
    assert -128 < codes.min() < 0 < codes.max() < 127
    assert codes[:, :5].std() > 1.5


def test_the_seed_alone_decides_the_numbers():
    first, again, other = (SimulatedBench(seed=seed) for seed in (3, 3, 4))
    volts = first.draw(3).volts
    assert (again.draw(3, reference=True).volts == volts).all()
    assert (other.draw(3).volts != volts).any()
    assert (first.draw(3).volts != volts).any()


@pytest.mark.parametrize(
    "bad",
    [
        {"points": 0},
        {"points": 2.5},
        {"dt_s": -1},
        {"t0_s": np.nan},
        {"bits": 17},
        {"span_v": (1, 0)},
        {"delays_s": [0, 0]},
        {"levels": -1},
    ],
)
def test_bad_arguments_of_draw_are_named(bad):
    with pytest.raises(SimulationError, match=next(iter(bad))):
        SimulatedBench().draw(3, **bad)
