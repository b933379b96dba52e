"""The ranges of settings that all the scopes share."""

VOLTS = (-100.0, 100.0)
SECONDS = (-1.0, 1.0)
TIME_SCALES = (2e-10, 0.1)
# Less than the real ones hold, so that no single reply takes long to compute.
MEMORY_POINTS = 10_000_000
MOST_SEGMENTS = 5000
