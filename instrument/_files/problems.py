"""Size limits, and errors that name the file."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from apdbench.analysis._core import InputError

MAX_POINTS = 250_000_000
MAX_LOADED_BYTES = 2**30
MAX_CHANNELS = 256
MAX_FILES = 1_000_000


class FileError(InputError):
    """An error whose message already names its file."""


class NotWaveformError(FileError):
    """The file holds something else, as opposed to a damaged waveform."""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the file's name on whatever goes wrong in the block."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from error
    except OSError as error:
        if error.errno is None:
            raise FileError(f"{path}: {damaged(str(error))}") from error
        raise FileError(f"{path}: {error.strerror}. Check the path and its permissions") from error


@contextmanager
def library_errors(what: str) -> Iterator[None]:
    """Other people's parsers raise all sorts of exceptions on bad bytes."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise damaged(f"{what} cannot be read ({error or type(error).__name__})") from error


def damaged(cause: str) -> InputError:
    return InputError(f"{cause}. The file is damaged or incomplete: copy or save it again")


def unsupported(what: str, instead: str = "save the waveform as CSV") -> InputError:
    return InputError(f"apdbench cannot read {what}: {instead}")


def check_loadable(size: int, what: str) -> None:
    """Refuse what would have to be held in memory whole and is too large for that."""
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{what} takes {size / 2**30:.3g} GiB, over the limit of {MAX_LOADED_BYTES >> 30} GiB "
            "for this format: split it, or save it as .npy, which has no limit"
        )
