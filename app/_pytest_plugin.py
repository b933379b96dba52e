"""A simulated bench for users' tests. Every pytest run loads this, so it imports only pytest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from apdbench.sim_backend import SimulatedBench


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "simulated_bench(model='keysight', preset='silicon', seed=0, faults=(), **parameters): "
        "set up the simulated_bench fixture",
    )


@pytest.fixture
def simulated_bench(request: pytest.FixtureRequest) -> Iterator[SimulatedBench]:
    """A fresh, seeded apdbench SimulatedBench, which is closed after the test.

    Its arguments come from ``@pytest.mark.simulated_bench(...)`` on the module, the class and
    the test, the nearest winning, and then from an indirect parameter: a model or a dict.
    """
    from apdbench.sim_backend import SimulatedBench, SimulationError

    arguments: dict[str, Any] = {}
    for mark in reversed(list(request.node.iter_markers("simulated_bench"))):
        if len(mark.args) > 1:
            pytest.fail("simulated_bench: give all but the model by keyword", pytrace=False)
        arguments |= dict(zip(["model"], mark.args, strict=False), **mark.kwargs)
    parameter = getattr(request, "param", {})
    arguments |= parameter if isinstance(parameter, dict) else {"model": parameter}
    try:
        bench = SimulatedBench(**arguments)
    except SimulationError as error:
        raise pytest.fail.Exception(f"simulated_bench: {error}", pytrace=False) from None
    with bench:
        yield bench
