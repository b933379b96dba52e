"""From a receiver model to a detector: weights, threshold and true error probabilities."""

from apdbench.analysis._detection._design import design_detector
from apdbench.analysis._detection._detector import DetectionMethod, Detector

__all__ = ["DetectionMethod", "Detector", "design_detector"]
