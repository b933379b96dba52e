"""Measurements of speed and accuracy. ``python -m benchmarks`` prints them all."""
