"""The window as the one who attends a procedure."""

import queue
from collections.abc import Callable

from apdbench._experiment import Operator
from apdbench._live.state import Store, Task
from apdbench.analysis._core import Shots


class WindowOperator(Operator):
    """Works on the source's thread. ``answers`` takes True to go on, or False to skip a step."""

    def __init__(
        self, store: Store, display: Callable[[Shots], None], draw: Callable[[], None]
    ) -> None:
        super().__init__()
        self._store, self._display, self._draw = store, display, draw
        self.answers: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def progress(self, label: str, done: float | None = None) -> None:
        self._store.update(task=Task(label, done, cancellable=True))

    def show(self, shots: Shots) -> None:
        self._display(shots)

    def ask(self, instruction: str, skippable: bool = False) -> bool:
        """Traces keep coming meanwhile, so the user sees the pulse go and return."""
        while not self.answers.empty():  # A double click must not answer two questions.
            self.answers.get()
        self._store.update(task=Task(instruction, None, True, waits=True, skippable=skippable))
        while self.answers.empty():
            self.check()
            self._draw()
        return self.answers.get()
