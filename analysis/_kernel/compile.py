"""When and how the per-shot code is compiled.

It is written once, as Python that numba can compile, and runs uncompiled for small jobs and where
compiling fails. Its innermost steps then give way to their forms in `numpy_form`.
"""

import hashlib
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from apdbench.analysis._core import Finding, InputError
from apdbench.analysis._kernel import lanes

_Function = TypeVar("_Function", bound=Callable[..., Any])
#: So many shots take about a second uncompiled: as long as loading the compiled code, and a tenth
#: of compiling it. It is a count, not a time, so that a job's last digits repeat.
SMALL_JOB = 6000
# Nothing allocates, so reference counting is off: threads would fight over the tables' counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SOURCES: dict[Callable[..., Any], tuple[Callable[..., Any], dict[str, bool]]] = {}
# numba sets itself up outside its own lock, and fails if another thread compiles then.
_COMPILING = threading.Lock()


@dataclass
class _Choice:
    """``shots`` is the work that this program has announced so far."""

    shots: float = 0.0
    failure: Finding | None = None


_choice = _Choice()


def expect_shots(count: float) -> None:
    """Announce work. Once it adds up to more than a small job, the code is compiled."""
    _choice.shots += count


def runs_compiled() -> bool:
    forced = os.environ.get("APDBENCH_KERNEL", "")
    if forced not in ("", "numpy", "compiled"):
        raise InputError(f"APDBENCH_KERNEL is {forced!r}: unset it, or give numpy or compiled")
    wanted = forced == "compiled" if forced else _choice.shots > SMALL_JOB
    return wanted and _choice.failure is None


def compile_failure() -> Finding | None:
    return _choice.failure


def compiled(function: _Function) -> _Function:
    """Mark a function that only other compiled functions call."""
    _SOURCES[function] = function, {"no_cpython_wrapper": True}
    return function


def inlined(function: _Function) -> _Function:
    """As `compiled`, for a function whose arguments would take longer to pass than to use."""
    _SOURCES[function] = function, {"no_cpython_wrapper": True, "forceinline": True}
    return function


def uncompiled_as(numpy_form: _Function) -> Callable[[_Function], _Function]:
    """What runs in place of a marked function where nothing is compiled."""

    def replace(function: _Function) -> _Function:
        _SOURCES[numpy_form] = _SOURCES.pop(function)
        return numpy_form

    return replace


def entry_point(function: _Function) -> _Function:
    """Mark a loop that Python calls. Its machine code is kept on disk."""
    dispatcher = None

    @wraps(function)
    def call(*arguments: Any) -> None:
        nonlocal dispatcher
        if dispatcher is None and runs_compiled():
            with _COMPILING:
                if dispatcher is None and runs_compiled():
                    dispatcher = _attempt(function, arguments)
        if dispatcher is not None and runs_compiled():
            dispatcher(*arguments)
        else:
            with np.errstate(all="ignore"):
                function(*arguments)

    return cast("_Function", call)


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        from numba import njit, typeof

        twin = _with_compiled_names(function)
        # numba would notice a change only in this function's own file, not in what it calls.
        twin.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename).parent)}"
        try:
            # Beside the source, or in the user's cache folder for a read-only install.
            dispatcher = njit(cache=True, **_OPTIONS)(twin)
            dispatcher.compile(tuple(map(typeof, arguments)))
        except (RuntimeError, OSError):  # The cache cannot be written.
            dispatcher = njit(**_OPTIONS)(twin)
            dispatcher.compile(tuple(map(typeof, arguments)))
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        _choice.failure = Finding(
            f"the per-shot code could not be compiled ({cause}), so it runs in NumPy, with the "
            "same results but far slower: install another version of numba",
            "not-compiled",
        )
        return None
    return dispatcher


def _with_compiled_names(function: Callable[..., Any]) -> FunctionType:
    from apdbench.analysis._kernel import intrinsics

    names = dict(function.__globals__)
    for name in names.keys() & function.__code__.co_names:
        if (value := names[name]) is lanes.simd:
            names[name] = intrinsics
        elif isinstance(value, FunctionType) and value.__module__ == lanes.__name__:
            names[name] = getattr(intrinsics, value.__name__)
        elif isinstance(value, FunctionType) and value in _SOURCES:
            names[name] = _step(value)
    return FunctionType(function.__code__, names)


@cache
def _step(marked: Callable[..., Any]) -> Any:
    from numba import njit

    function, options = _SOURCES[marked]
    return njit(**options, **_OPTIONS)(_with_compiled_names(function))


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
