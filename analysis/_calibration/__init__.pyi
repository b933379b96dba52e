from .stages import calibrate as calibrate
