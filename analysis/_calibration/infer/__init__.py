"""Stage 4: from the fit and the user's facts to Λ, M, F and N0."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
