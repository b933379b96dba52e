"""A scope's settings as text, with the memory needed to put them back."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext

from apdbench.instrument._link import Link, TransientError, number, same_value

# Settings limit one another, so one pass may not bring them all back.
_PASSES = 3
SavedSetting = tuple[str, str]


def query_for(header: str) -> str:
    """A header may end in a first argument that selects the setting, as in ``:TRIG:LEV AUX``."""
    name, space, selector = header.partition(" ")
    return f"{name}?{space}{selector}"


class Panel:
    """Settings that answer ``HEADER?`` with a value that ``HEADER value`` takes.

    Each one that is read or set here is restored when the scope is closed, and applied again
    after a reconnection.
    """

    def __init__(
        self,
        link: Link,
        around: Callable[[str], AbstractContextManager[object]] = lambda _: nullcontext(),
    ) -> None:
        """``around`` gives the state that the scope must be in while a header is written."""
        self._link, self._around = link, around
        self._found: dict[str, str] = {}
        self._latest: dict[str, str] = {}
        self._trusted: dict[str, str] = {}
        self._undo: dict[tuple[str, SavedSetting | None], str] = {}

    def read(self, header: str) -> str:
        self._latest[header] = value = self._query(header)
        self._found.setdefault(header, value)
        return value

    def number(self, header: str, *, positive: bool = False) -> float:
        known = header in self._found
        try:
            return number(self.read(header), f"{header}?", positive=positive)
        except TransientError:
            if not known:
                self._found.pop(header, None)
            raise

    def set(self, header: str, value: str | float, *, under: SavedSetting | None = None) -> str:
        """Change a setting if it differs, and return what the scope made of it.

        ``under`` is the header and value that select which of several values ``header`` names.
        """
        text = value if isinstance(value, str) else f"{value:.12g}"
        if not same_value(self.read(header), text):
            self._undo.setdefault((header, under), self._latest[header])
            self._write(header, text)
            return self.read(header)
        return self._latest[header]

    def send(self, header: str, value: str | int) -> None:
        """Set, without reading back, a limit of a transfer, which the scope fits to its record."""
        if (header, None) not in self._undo:
            self._undo[header, None] = self._query(header)
        self._write(header, str(value))

    def require(self, header: str, value: str) -> None:
        """Set what a capture depends on. A keyword may read back in its other form."""
        accepted = self.set(header, value)
        short, long = sorted((accepted.upper(), value.upper()), key=len)
        if not ((short.isalpha() and long.startswith(short)) or same_value(accepted, value)):
            raise TransientError(
                f"{header} stays at {accepted} when set to {value} (a dialog that is open on the "
                "scope can cause this)"
            )

    def trust(self) -> None:
        """Keep the present values as those to apply again."""
        self._trusted = dict(self._latest)

    def reapply(self) -> None:
        self._bring_to(self._trusted)
        self._latest.update(self._trusted)

    def restore(self) -> list[str]:
        """Put back what was found, and return the settings that would not go back."""
        # Backwards, so that each change is undone in the mode in which it was made.
        for (header, under), value in reversed(list(self._undo.items())):
            if under is not None:
                self._write(*under)
            self._differs(header, value, mend=True)
        return [f"{header} {self._found[header]}" for header in self._bring_to(self._found)]

    def _bring_to(self, values: Mapping[str, str]) -> list[str]:
        wanted = list(values.items())
        for remaining in range(_PASSES, -1, -1):
            differing = [h for h, v in wanted if self._differs(h, v, mend=remaining > 0)]
            if not differing:
                break
        return differing

    def _differs(self, header: str, value: str, *, mend: bool) -> bool:
        if (differs := not same_value(self._query(header), value)) and mend:
            self._write(header, value)
        return differs

    def _query(self, header: str) -> str:
        return self._link.query(query_for(header))

    def _write(self, header: str, value: str) -> None:
        with self._around(header):
            self._link.write(f"{header},{value}" if " " in header else f"{header} {value}")
