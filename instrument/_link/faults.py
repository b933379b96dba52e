"""Faults that another attempt may cure."""

from apdbench.instrument._link.errors import InstrumentError


class TransientError(InstrumentError):
    """A reply cannot be right. A driver raises this to have the operation tried again."""


class SilenceError(TransientError):
    """No reply came in time, or it stopped half-way."""


class DisconnectedError(TransientError):
    """The connection was refused or broke."""
