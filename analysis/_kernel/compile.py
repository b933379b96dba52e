"""How the per-shot code is compiled and cached."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Nothing allocates, so reference counting is off: threads would fight over the tables' counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_FIRST_CALL = threading.Lock()


def compiled(function: _Function) -> _Function:
    """Compile a function that only other compiled functions call."""
    result: _Function = njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    return result


def inlined(function: _Function) -> _Function:
    """As `compiled`, for a short function whose arguments would take longer to pass than to use."""
    result: _Function = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return result


def entry_point(function: _Function) -> _Function:
    """Compile a loop over codes that Python calls, and keep the machine code on disk.

    numba caches beside the source, or in the user's cache folder for a read-only install.
    """
    # numba would notice a change only in this function's own file, not in what it calls.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename).parent)}"
    try:
        dispatcher = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder can be written.
        dispatcher = njit(**_OPTIONS)(function)
    ready = set()

    def call(codes: Any, *arguments: Any) -> None:
        if codes.dtype not in ready:
            # numba sets itself up outside its own lock, and fails if another thread compiles then.
            with _FIRST_CALL:
                dispatcher(codes[:0], *arguments)
                ready.add(codes.dtype)
        dispatcher(codes, *arguments)

    return cast("_Function", call)


@cache
def _source_digest(folder: Path) -> str:
    here = Path(__file__).parent
    sources = [
        *sorted({*here.glob("*.py"), *folder.glob("*.py")}),
        here.parent / "_core/results.py",
        here.parent / "_correlators/delay/bank.py",
    ]
    text = b"".join(path.read_bytes() for path in sources if path.is_file())
    return hashlib.sha256(text).hexdigest()[:8]
