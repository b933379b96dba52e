"""Timing weights learnt from a calibration's own shots, and checked on others of them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
