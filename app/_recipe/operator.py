"""The person at the bench, or the log that stands in for one."""

import sys
from contextlib import suppress

from apdbench._cli.console import print_status
from apdbench.analysis._core import InputError


def tell(text: str) -> None:
    # A terminal that has been closed must not stop a ramp.
    with suppress(OSError, ValueError):
        print_status(text)


def require_terminal(by_hand: list[str]) -> None:
    if by_hand and not (sys.stdin is not None and sys.stdin.isatty()):
        tables = ", ".join(f"[{name}]" for name in by_hand)
        raise InputError(
            f"the recipe asks an operator to set the {' and the '.join(by_hand)}, but there is no "
            f"terminal: run it in one, give an instrument in {tables}, or add --simulate"
        )


def _discard_typed_ahead() -> None:
    """An Enter too many must not answer the next prompt before the operator has read it."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(OSError, termios.error):
            termios.tcflush(sys.stdin.fileno(), termios.TCIFLUSH)


def ask(instruction: str) -> None:
    _discard_typed_ahead()
    print_status(f"{instruction}, then press Enter.")
    if not sys.stdin.readline():
        raise InputError(f"the input ended with no answer to {instruction!r}: run in a terminal")
