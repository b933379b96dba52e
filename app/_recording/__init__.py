"""Recordings: raw shots in an HDF5 file that survives a crash."""

from apdbench._recording._recorder import Recorder

__all__ = ["Recorder"]
