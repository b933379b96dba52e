"""Other people's clients, unmodified, read the record that our driver has just read."""

import numpy as np
import pytest

from apdbench.instrument._link.settings import ScopeSettings
from tests.instrument.support_rig import rig
from tests.sim_backend.support_visa import ask_raw, open_on

QCODES = "qcodes.instrument_drivers"


def keyoscacquire(bench):
    module = pytest.importorskip("keyoscacquire")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYVISA_LIBRARY", bench.visa_library)
        client = module.Oscilloscope(address=bench.scope_resource, verbose=False)
    t, volts, _ = client.get_trace(channels=[1], verbose_acquistion=False)
    client.close()
    return volts[:, 0], t[:, 0]


def scpi_control(bench):
    module = pytest.importorskip("scpi_control")
    client = module.Oscilloscope("127.0.0.1", port=bench.serve(protocol="socket").port)
    client.connect()
    waveform = client.get_waveform(1, provenance=False)
    client.disconnect()
    return waveform.voltage, waveform.time


def lecroyscope(bench):
    """Its own link needs a port mapper, so PyVISA fetches the reply for its parser."""
    module = pytest.importorskip("lecroyscope")
    with open_on(bench) as scope:
        return module.Trace(ask_raw(scope, "C1:WF?")).voltage, None


def python_vxi11(bench):
    """A second VXI-11 client, sent to this test's own port mapper."""
    vxi11, parser = pytest.importorskip("vxi11"), pytest.importorskip("lecroyscope")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vxi11.rpc, "PMAP_PORT", bench.serve(protocol="vxi11", piece_bytes=1500).port)
        client = vxi11.Instrument("127.0.0.1")
        reply = client.ask_raw(b"C1:WF?")
    client.close()
    return parser.Trace(reply).voltage, None


def qcodes(maker, name, read):
    def client(bench):
        driver = getattr(pytest.importorskip(f"{QCODES}.{maker}"), name)
        instrument = driver("scope", bench.scope_resource, visalib=bench.visa_library)
        try:
            return read(instrument), None
        finally:
            instrument.close()

    client.__name__ = "qcodes"
    return client


def read_rto(instrument):
    instrument.ch1.trace.prepare_trace()
    return instrument.ch1.trace()


def rs_instrument(bench):
    module = pytest.importorskip("RsInstrument")
    client = module.RsInstrument(bench.serve().scope_resource, True, False, "SelectVisa='socket'")
    client.bin_float_numbers_format = module.BinFloatFormat.Single_4bytes
    volts = client.query_bin_or_ascii_float_list("FORM REAL,32;:CHAN1:DATA?")
    client.close()
    return np.array(volts), None


def read_infiniium(instrument):
    instrument.auto_digitize(False)
    # QCoDeS 0.58 gives PyVISA a type alias as the container, which fails with any scope.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("numpy.typing.NDArray", np.ndarray)
        return instrument.ch1.trace()


def siglent_xe(bench):
    """Its time axis leaves out the delay."""
    return scpi_control(bench)[0], None


infiniium = qcodes("Keysight", "KeysightInfiniium", read_infiniium)
dpo7000 = qcodes("tektronix", "TektronixDPO7000", lambda i: i.channel[0].waveform.trace())
ds1074z = qcodes("rigol", "RigolDS1074Z", lambda i: i.channels[0].trace())
rto1000 = qcodes("rohde_schwarz", "RohdeSchwarzRTO1000", read_rto)


# A client that fetches one byte of a 12-bit sample is right to half of its own coarser step.
@pytest.mark.parametrize(
    ("model", "client", "shots", "tolerance_v"),
    [
        ("keysight", keyoscacquire, 1, 1e-8),
        ("tektronix", scpi_control, 1, 0.101e-3),
        ("tektronix-dpo", dpo7000, 1, 1e-8),
        ("lecroy", scpi_control, 1, 1e-8),
        ("lecroy", lecroyscope, 7, 1e-8),
        ("rohde-schwarz", rto1000, 1, 1e-8),
        ("rohde-schwarz", rs_instrument, 1, 1e-8),
        ("rigol-ds1000z", ds1074z, 1, 1e-8),
        ("siglent", scpi_control, 1, 0.084e-3),
        ("infiniium", infiniium, 1, 1e-8),
        ("siglent-sds1000x-e", siglent_xe, 1, 1e-8),
        ("lecroy", python_vxi11, 7, 1e-8),
    ],
)
def test_a_third_party_client_reads_our_drivers_volts(model, client, shots, tolerance_v):
    with rig(model) as route, route.open() as scope:
        bench = route.bench
        scope.configure(ScopeSettings())
        ours = scope.acquire(shots)
        errors = bench.scope_errors
        volts, t = client(bench)
        assert bench.scope_errors == errors
    assert ours.values().max() > 0.3 * bench.truth.peak_v
    assert np.reshape(volts, ours.codes.shape) == pytest.approx(ours.values(), abs=tolerance_v)
    if t is not None:
        late_s = 0 if ours.start_offsets_s is None else ours.start_offsets_s[0]
        assert t == pytest.approx(ours.times_s() + late_s, abs=1e-12)
