from .open import identify as identify, open_scope as open_scope
from .scope import Scope as Scope
