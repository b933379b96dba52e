"""The window as the one who attends a procedure."""

import queue
from collections.abc import Callable, Sequence

from apdbench._experiment import Operator
from apdbench._live.state import RUNNING_RECIPE, Store, Task
from apdbench._present import Plot
from apdbench.analysis._core import Shots


class WindowOperator(Operator):
    """Works on the source's thread. ``answers`` takes True to go on, or False to skip a step."""

    def __init__(
        self, store: Store, display: Callable[[Shots], None], draw: Callable[[], None]
    ) -> None:
        super().__init__()
        self._store, self._display, self._draw = store, display, draw
        self.stage = ""
        self.answers: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def tell(self, text: str) -> None:
        self.stage = text.strip()
        self._store.update(task=Task(self.stage, cancellable=True))

    def progress(self, label: str, done: float | None = None) -> None:
        # A sweep's or a recipe's own labels are the names of its files.
        self._store.update(task=Task(self.stage or label, done, cancellable=True))

    def plot(self, plots: Sequence[Plot]) -> None:
        self._store.update(plots=plots)

    def show(self, shots: Shots) -> None:
        # A recipe's shots come from a bench of its own.
        if self._store.state.procedure != RUNNING_RECIPE:
            self._display(shots)

    def ask(self, instruction: str, skippable: bool = False) -> bool:
        """Traces keep coming meanwhile, so the user sees the pulse go and return."""
        while not self.answers.empty():  # A double click must not answer two questions.
            self.answers.get()
        self._store.update(task=Task(instruction, None, True, waits=True, skippable=skippable))
        while self.answers.empty():
            self.check()
            self._draw()
        self._store.update(task=Task(self.stage or "Working", cancellable=True))
        return self.answers.get()
