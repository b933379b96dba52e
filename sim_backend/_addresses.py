"""Where the in-process backend finds the benches."""

from collections.abc import Mapping

from apdbench.sim_backend._scpi import ScpiInstrument

#: For each bench's name, its instruments by resource.
OPEN_BENCHES: dict[str, Mapping[str, ScpiInstrument]] = {}


def resources_of(model: str) -> tuple[str, str]:
    """The scope's address and the auxiliary instrument's. No ".invalid" host ever resolves."""
    return (
        f"TCPIP0::{model}.apdsim.invalid::inst0::INSTR",
        f"TCPIP0::{model}-aux.apdsim.invalid::inst0::INSTR",
    )
