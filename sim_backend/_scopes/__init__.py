"""The simulated scopes: one front end, and a command dialect for each maker."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
