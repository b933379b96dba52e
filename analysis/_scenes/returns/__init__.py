"""Several returns in a shot, by a joint fit under noise that grows with the signal."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
