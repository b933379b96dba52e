from .auxiliary import AuxiliaryInstrument as AuxiliaryInstrument
from .template import Template as Template, exact as exact
