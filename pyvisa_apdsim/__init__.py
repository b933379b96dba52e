"""Lets PyVISA find the simulated bench as ``@apdsim``."""
