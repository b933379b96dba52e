"""What commands print: results on stdout, progress and warnings on stderr."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

_LOG_EVERY_S = 5.0


def _write(stream: TextIO, text: str) -> None:
    # A redirected Windows console has a legacy code page, which lacks Greek letters.
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()


def print_text(text: str = "") -> None:
    _write(sys.stdout, text)


def print_status(text: str) -> None:
    _write(sys.stderr, text)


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
