"""What every part of the window is given."""

from dataclasses import dataclass

from apdbench._live import Engine
from apdbench.gui._widgets.dialogs import Dialogs
from apdbench.gui._widgets.preferences import Preferences


@dataclass(frozen=True)
class Context:
    engine: Engine
    preferences: Preferences
    dialogs: Dialogs


class Changes:
    """Tells whether any of some objects has been replaced since the last look."""

    def __init__(self) -> None:
        self._seen: tuple[object, ...] | None = None

    def changed(self, *objects: object) -> bool:
        seen, self._seen = self._seen, objects
        return seen is None or any(
            old is not new and old != new for old, new in zip(seen, objects, strict=True)
        )
