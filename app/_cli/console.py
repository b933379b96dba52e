"""What commands print: results on stdout, progress and warnings on stderr."""

import codecs
import io
import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_LOG_EVERY_S = 5.0
_PLAIN_SPELLINGS = {"λ": "lambda", "Λ": "Lambda", "ζ": "zeta", "θ": "theta", "σ": "sigma"}
_PLAIN_SPELLINGS |= {"Ω": "ohm", "µ": "u", "±": "+/-", "²": "^2", "√": "sqrt ", "−": "-"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN_SPELLINGS.get(sign, ascii(sign)[1:-1]) for sign in lacking), error.end


def tolerate_legacy_consoles() -> None:
    """Redirected output on Windows has a code page that lacks Greek letters."""
    codecs.register_error("apdbench", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="apdbench")


def print_text(text: str = "") -> None:
    print(text, flush=True)


def print_status(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_error(text: str) -> None:
    print_status(f"error: {text}")


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print_status(f"warning: {warning}")


def print_json(document: Mapping[str, Any]) -> None:
    print_text(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """NumPy values as Python ones, and numbers that JSON lacks as null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned columns, never cut or wrapped. An empty header prints none."""
    lines = [header, *rows] if header else list(rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if header:
        lines.insert(1, ["-" * min(width, 40) for width in widths])
    for line in lines:
        print_text("  ".join(map(str.ljust, line, widths)).rstrip())


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the count done: a bar on a terminal, plain lines elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    logged_at = time.monotonic()

    def log(done: int) -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at >= _LOG_EVERY_S:
            logged_at = time.monotonic()
            print_status(f"{label}: {done} of {total}")

    yield log
