"""Overlapping acquisition, analysis and recording, with no batch ever dropped."""

import queue
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Generic, Self, TypeVar

Item = TypeVar("Item")


class Stage(Generic[Item]):
    """Runs ``consume`` on each item, in order, on a thread of its own.

    ``put`` waits while ``depth`` items are queued, so a slow consumer slows the source and
    memory stays flat. A consumer's error is raised by the next ``put``, or else by ``close``.
    """

    def __init__(self, consume: Callable[[Item], object], depth: int = 4) -> None:
        self._consume = consume
        self._queue: queue.Queue[tuple[Item] | None] = queue.Queue(depth)
        self._error: BaseException | None = None
        self._error_raised = False
        self._thread = threading.Thread(target=self._work, name="apdbench-stage", daemon=True)
        self._thread.start()

    @property
    def has_waiting(self) -> bool:
        return not self._queue.empty()

    def put(self, item: Item) -> None:
        if self._error is not None:
            self._error_raised = True
            raise self._error
        self._queue.put((item,))

    def close(self) -> None:
        """Wait until everything that was put has been consumed."""
        if self._thread.is_alive():
            self._queue.put(None)
            self._thread.join()
        if self._error is not None and not self._error_raised:
            self._error_raised = True
            raise self._error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _work(self) -> None:
        # After an error the queue is still emptied, so that `put` cannot wait for ever.
        while (entry := self._queue.get()) is not None:
            if self._error is None:
                try:
                    self._consume(entry[0])
                except BaseException as error:
                    self._error = error


def run_pipeline(source: Iterable[Item], *consumers: Callable[[Item], object]) -> None:
    """Draw from ``source`` on this thread, and hand every item to each consumer.

    When the source fails or is interrupted, what it had delivered is still consumed.
    """
    with ExitStack() as stack:
        stages = [stack.enter_context(Stage(consume)) for consume in consumers]
        for item in source:
            for stage in stages:
                stage.put(item)
