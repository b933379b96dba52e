"""The drivers that come with apdbench, one file for each vendor."""

from apdbench.instrument._driver import Driver
from apdbench.instrument._drivers._keysight import Keysight
from apdbench.instrument._drivers._lecroy import LeCroy
from apdbench.instrument._drivers._rigol import Rigol
from apdbench.instrument._drivers._rohde_schwarz import RohdeSchwarz
from apdbench.instrument._drivers._siglent import Siglent
from apdbench.instrument._drivers._tektronix import Tektronix

BUILT_IN: tuple[type[Driver], ...] = (Keysight, Tektronix, LeCroy, RohdeSchwarz, Rigol, Siglent)
