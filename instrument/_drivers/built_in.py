"""The drivers that come with apdbench, one file for each vendor."""

from apdbench.instrument._drivers.driver import Driver
from apdbench.instrument._drivers.keysight import Keysight
from apdbench.instrument._drivers.lecroy import LeCroy
from apdbench.instrument._drivers.rigol import Rigol
from apdbench.instrument._drivers.rohde_schwarz import RohdeSchwarz
from apdbench.instrument._drivers.siglent import Siglent
from apdbench.instrument._drivers.tektronix import Tektronix

BUILT_IN: tuple[type[Driver], ...] = (Keysight, Tektronix, LeCroy, RohdeSchwarz, Rigol, Siglent)
