from .keysight import Keysight as Keysight
from .lecroy import Lecroy as Lecroy
from .rigol import Rigol as Rigol, RigolDs1000z as RigolDs1000z
from .rohde_schwarz import RohdeSchwarz as RohdeSchwarz
from .scope import Scope as Scope
from .siglent import Siglent as Siglent
from .tektronix import Tektronix as Tektronix, TektronixDpo as TektronixDpo
