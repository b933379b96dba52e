"""Lets PyVISA find the simulated bench as ``@apdsim``."""

from apdbench.sim_backend._visa import SimulatedVisaLibrary

WRAPPER_CLASS = SimulatedVisaLibrary
