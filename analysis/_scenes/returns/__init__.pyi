from .finder import find_returns as find_returns
