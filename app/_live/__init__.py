"""The engine behind the window: acquisition, calibration and running statistics, with no Qt."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
