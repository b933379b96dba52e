from .plot import Plot as Plot, Span as Span
from .series import METHOD_LOOKS as METHOD_LOOKS, Style as Style
