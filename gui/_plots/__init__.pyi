from .plot import PlotView as PlotView, Span as Span
from .series import METHOD_LOOKS as METHOD_LOOKS, DensityImage as DensityImage, Style as Style
