"""What every simulated instrument shares: message syntax, command tables, status and links."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
