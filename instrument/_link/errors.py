"""Faults of an instrument or of the link to it."""

from apdbench.analysis._core import ApdbenchError


class InstrumentError(ApdbenchError):
    """An instrument failed, or cannot be reached."""


class NoTriggerError(InstrumentError):
    """The scope was armed, but no trigger came in time."""


class LinkLostError(InstrumentError):
    """The link is down and reconnecting failed. A later call tries again."""


class CancelledError(ApdbenchError):
    """The caller's ``cancel`` event was set."""
