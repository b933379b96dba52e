from .keysight import SimulatedKeysight as SimulatedKeysight
from .lecroy import Lecroy as Lecroy
from .rigol import RigolDs1000z as RigolDs1000z, SimulatedRigol as SimulatedRigol
from .rohde_schwarz import SimulatedRohdeSchwarz as SimulatedRohdeSchwarz
from .scope import SimulatedScope as SimulatedScope
from .siglent import SimulatedSiglent as SimulatedSiglent
from .tektronix import SimulatedTektronix as SimulatedTektronix, TektronixDpo as TektronixDpo
