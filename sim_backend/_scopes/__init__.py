"""The simulated scopes: one front end, and a command dialect for each maker."""

from apdbench.sim_backend._scopes import keysight, lecroy, rigol, rohde_schwarz, siglent, tektronix
from apdbench.sim_backend._scopes.scope import SimulatedScope

SCOPES: dict[str, type[SimulatedScope]] = {
    "keysight": keysight.SimulatedKeysight,
    "tektronix": tektronix.SimulatedTektronix,
    "tektronix-dpo": tektronix.TektronixDpo,
    "lecroy": lecroy.Lecroy,
    "rohde-schwarz": rohde_schwarz.SimulatedRohdeSchwarz,
    "rigol": rigol.SimulatedRigol,
    "rigol-ds1000z": rigol.RigolDs1000z,
    "siglent": siglent.SimulatedSiglent,
}
