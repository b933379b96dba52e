"""The one place that imports Qt. The rest keeps to calls that PyQt5 and PySide6 share."""

# pyqtgraph takes whichever binding is already loaded, so PyQt5 comes first.
from PyQt5 import QtCore, QtGui, QtSvg, QtWidgets
from PyQt5.QtCore import Qt, pyqtSignal as Signal

import pyqtgraph as pg  # isort: skip

__all__ = ["Qt", "QtCore", "QtGui", "QtSvg", "QtWidgets", "Signal", "pg"]
