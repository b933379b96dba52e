"""Writing a file so that it is either whole or untouched."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from apdbench.analysis._core import InputError

PathLike = str | os.PathLike[str]


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether ``path`` is one of these files, under any name."""
    return path.exists() and any(each.exists() and path.samefile(each) for each in others)


def check_output(path: PathLike, *, force: bool, inputs: Iterable[Path] = ()) -> Path:
    """Refuse an output path that cannot or must not be written, before any work is done."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder: give a file name")
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is not an ordinary file: give another name")
    if is_among(target, inputs):
        raise InputError(f"{target} is an input too: choose another name")
    if target.exists() and not force:
        raise InputError(
            f"{target} already exists: choose another name, or overwrite it",
            code="exists",
            setting="force",
        )
    if not target.parent.is_dir():
        raise InputError(f"the folder {target.parent} does not exist: create it or choose another")
    return target


@contextmanager
def atomic_output(path: PathLike, *, force: bool) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of ``path`` when the block succeeds."""
    target = check_output(path, force=force).resolve()
    scratch = target.with_name(f".{secrets.token_hex(4)}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(check_output(target, force=force))
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Check free space and permissions"
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, *, force: bool) -> None:
    with atomic_output(path, force=force) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
