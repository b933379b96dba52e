"""Faults of an instrument or of the link to it."""

from apdbench.analysis._core import ApdbenchError


class InstrumentError(ApdbenchError):
    """An instrument failed, or cannot be reached."""

    _usual_code = "instrument"


class NoTriggerError(InstrumentError):
    """The scope was armed, but no trigger came in time."""

    _usual_code = "no-trigger"


class LinkLostError(InstrumentError):
    """The link is down and reconnecting failed. A later call tries again."""

    _usual_code = "link-lost"


class CancelledError(ApdbenchError):
    """The caller's ``cancel`` event was set."""

    _usual_code = "cancelled"


class TransientError(InstrumentError):
    """A reply cannot be right. A driver raises this to have the operation tried again."""

    _usual_code = "bad-reply"


class SilenceError(TransientError):
    """No reply came in time, or it stopped half-way."""

    _usual_code = "silence"


class DisconnectedError(TransientError):
    """The connection was refused or broke."""

    _usual_code = "disconnected"
