import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.gain import gain_table


def mcintyre_excess(gain, ratio):
    return ratio * gain + (1 - ratio) * (2 - 1 / gain)


@given(gain=st.floats(1, 3000), ratio=st.floats(0, 1))
def test_mcintyre_has_its_mean_and_excess_noise(gain, ratio):
    excess = mcintyre_excess(gain, ratio)
    values, probabilities = gain_table("mcintyre", gain, excess)
    assert [probabilities @ values**n for n in (0, 1, 2)] == pytest.approx([1, 1, excess], rel=2e-3)


def test_mcintyre_solves_personicks_equation():
    gain, ratio = 12.0, 0.3
    values, probabilities = gain_table("mcintyre", gain, mcintyre_excess(gain, ratio))
    for s in (-0.5, -0.01, 0.003):
        generating = probabilities @ np.exp(s * gain * values)
        ionised = (1 - ratio) * (gain - 1) / gain
        implied = math.log(generating) - math.log(
            (1 - ionised + ionised * generating) ** (1 / (1 - ratio))
        )
        assert implied == pytest.approx(s, rel=1e-4)


def test_the_geometric_law_is_the_papers():
    zeta = 0.25
    gain = 1 / (1 - math.exp(-zeta))
    values, probabilities = gain_table("geometric", gain, 2 - 1 / gain)
    assert values * gain == pytest.approx(np.arange(1, len(values) + 1))
    assert np.log(probabilities) == pytest.approx(math.log(math.expm1(zeta)) - zeta * values * gain)


@pytest.mark.parametrize("excess", [1.0001, 1.1, 2, 30])
def test_the_gamma_law_has_its_moments(excess):
    values, probabilities = gain_table("gamma", math.nan, excess)
    moments = [probabilities @ values**n for n in (2, 3)]
    assert moments == pytest.approx([excess, excess * (2 * excess - 1)], rel=1e-3)


def test_an_excess_noise_that_the_law_cannot_have_keeps_its_variance():
    values, probabilities = gain_table("mcintyre", 100, 1.3)
    assert probabilities @ values**2 == pytest.approx(1.3, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("poisson", 2, 2), "unknown"), (("gamma", 2, 0.5), "excess"), (("mcintyre", 0.5, 2), "gain")],
)
def test_illegal_laws_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        gain_table(*arguments)
