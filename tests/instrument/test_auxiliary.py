import pytest

from apdbench.analysis._core.errors import InputError
from apdbench.instrument._controls.auxiliary import AuxiliaryInstrument
from apdbench.instrument._link.errors import InstrumentError, LinkLostError
from tests.instrument.support_rig import rig


@pytest.fixture(params=["process", "socket"])
def bench(request):
    with rig("keysight", request.param) as bench:
        yield bench


@pytest.fixture
def aux(bench):
    resource, library = bench.address.aux_resource, bench.address.visa_library
    with AuxiliaryInstrument(resource, visa_library=library, timeout_s=0.3) as instrument:
        yield instrument


def test_commands_take_effect_and_refusals_are_raised(bench, aux):
    aux.write("ATT 3")
    assert float(aux.query("ATT?")) == bench.bench.truth.attenuation_db == 3
    with pytest.raises(InstrumentError, match=r"refused 'FOCUS 1': -113"):
        aux.write("FOCUS 1")
    aux.write("FOCUS 1", check=False)
    assert len(aux.clear_errors()) == 1
    assert aux.clear_errors() == []


def test_the_call_after_a_silence_reconnects(aux):
    with pytest.raises(LinkLostError, match=r"FOCUS\?: no answer"):
        aux.query("FOCUS?")
    assert float(aux.query("ATT?")) == 0
    aux.reconnect()
    assert float(aux.query("ATT?")) == 0
    aux.close()
    with pytest.raises(InputError, match="closed"):
        aux.query("ATT?")


def test_text_that_would_upset_the_link_is_not_sent(bench, aux):
    for command in ("ATT 1\nBIAS 500", "ATT 1 µ", "", "ATT?"):
        with pytest.raises(InputError):
            aux.write(command)
    assert bench.bench.truth.attenuation_db == 0
