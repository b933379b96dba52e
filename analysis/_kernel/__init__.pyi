from .channel import pickup as pickup
from .noise import noise_warnings as noise_warnings
from .processing import correlator_output as correlator_output, process as process
