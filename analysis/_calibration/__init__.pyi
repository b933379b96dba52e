from .infer.inference import mcintyre_excess as mcintyre_excess
from .stages import calibrate as calibrate
