"""The drivers that come with apdbench, one file for each vendor."""

from apdbench.instrument._drivers.driver import Driver
from apdbench.instrument._drivers.infiniium import Infiniium
from apdbench.instrument._drivers.keysight import Keysight
from apdbench.instrument._drivers.lecroy import LeCroy
from apdbench.instrument._drivers.rigol import Rigol
from apdbench.instrument._drivers.rohde_schwarz import RohdeSchwarz
from apdbench.instrument._drivers.siglent import Siglent
from apdbench.instrument._drivers.siglent_xe import SiglentXe
from apdbench.instrument._drivers.tektronix import Tektronix

BUILT_IN: dict[str, type[Driver]] = {
    "keysight": Keysight,
    "infiniium": Infiniium,
    "tektronix": Tektronix,
    "lecroy": LeCroy,
    "rohde-schwarz": RohdeSchwarz,
    "rigol": Rigol,
    "siglent": Siglent,
    "siglent-sds1000x-e": SiglentXe,
}
#: Why the same makers' other scopes have no driver, by a pattern for "VENDOR,MODEL".
UNSUPPORTED = {
    "TEKTRONIX,T[DBP]S": "the TDS, TBS and TPS series describe their waveforms in older commands",
    ".*LECROY": "it is no X-Stream or MAUI scope, so it lacks the automation that the driver uses",
    "RIGOL.*,(DS|MSO)[246]": "the DS2000, 4000 and 6000 read their memory with other commands",
    r"RIGOL.*,DS1\d{3}[BCDE]": "it speaks Rigol's first dialect, which has no waveform preamble",
    "SIGLENT.*,SDS": "its commands are like the SDS1000X-E's, but its scaling is not confirmed",
    "REDPITAYA": "it is a digitiser with commands of its own, and no oscilloscope",
}
