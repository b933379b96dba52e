"""Whoever attends the work: a terminal, a window, or nobody."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from apdbench.analysis._core import InputError, Shots
from apdbench.instrument._link import CancelledError

if TYPE_CHECKING:
    from apdbench._present import Plot


class Operator:
    """This one is silent. Subclass it to show progress, or to answer questions.

    Attributes:
        cancel: Any thread may set it, to end the work with `CancelledError`.
    """

    def __init__(self) -> None:
        self.cancel = threading.Event()

    def tell(self, text: str) -> None:
        """What is being done."""

    def progress(self, label: str, done: float | None = None) -> None:
        """How far a task is, from 0 to 1 where that is known."""

    def show(self, shots: Shots) -> None:
        """Each batch, as it is captured."""

    def plot(self, plots: Sequence["Plot"]) -> None:
        """What a sweep has measured so far, after each point."""

    def ask(self, instruction: str, skippable: bool = False) -> bool:
        """Return True once the instruction has been carried out, or False if it is skipped."""
        if skippable:
            return False
        raise InputError(f"nobody is there to follow {instruction!r}", setting="operator")

    def check(self) -> None:
        """Raise if the work is to stop."""
        if self.cancel.is_set():
            raise CancelledError("cancelled")


def advance(operator: Operator, label: str, done: float | None = None) -> None:
    operator.check()
    operator.progress(label, done)


def counted(
    batches: Iterable[Shots], total: int, label: str, operator: Operator
) -> Iterator[Shots]:
    """The same batches, with progress."""
    done = 0
    advance(operator, label, 0.0)
    for batch in batches:
        yield batch
        done += len(batch)
        advance(operator, label, done / total)
