"""Stage 1: a first pass, which finds the pulse and aligns the shots."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
