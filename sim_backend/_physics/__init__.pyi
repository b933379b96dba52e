from .base import Counts as Counts, Floats as Floats, Volts as Volts
from .channels import Recording as Recording
from .mean_pulse import TrueMeanPulse as TrueMeanPulse
from .setup import PhysicalSetup as PhysicalSetup, Volley as Volley
