"""From a receiver model to a detector: weights, threshold and true error probabilities."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
