"""Calibration, optimal detection and delay estimation for a pulsed-laser APD bench."""

__version__ = "0.1.0"
