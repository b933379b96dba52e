from .base import Counts as Counts, Floats as Floats, Volts as Volts
from .channels import Recording as Recording
from .mean_pulse import MeanPulse as MeanPulse
from .setup import Setup as Setup, Volley as Volley
