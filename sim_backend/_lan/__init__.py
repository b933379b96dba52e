"""The simulated instruments on loopback: plain sockets, VICP, VXI-11 and HiSLIP."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
