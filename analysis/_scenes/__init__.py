"""Beyond one pulse in steady noise: sums, several returns, changing noise and overload."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
