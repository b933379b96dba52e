"""Arrays in, results out: calibration, correlator design, detection and delay."""
