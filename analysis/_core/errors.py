"""Errors that users see. Each message names the cause and the next step."""


class ApdbenchError(Exception):
    """Base of every error that apdbench raises on purpose."""


class InputError(ApdbenchError, ValueError):
    """An argument, a file or the data in it cannot be used."""
