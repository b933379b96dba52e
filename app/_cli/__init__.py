"""The command line. Commands import what is heavy inside their body, so that help is quick."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated

import typer

from apdbench._cli.console import print_error, tolerate_legacy_consoles
from apdbench.analysis._core import ApdbenchError, InputError

EXIT_BAD_INPUT, EXIT_INSTRUMENT, EXIT_BUG = 2, 3, 70
COMMANDS = [
    "demo",
    "gui",
    "check",
    "capture",
    "info",
    "calibrate",
    "design",
    "process",
    "run",
    "report",
    "theory",
    "sim",
]


def _show_version(asked: bool) -> None:
    if asked:
        from apdbench import __version__

        typer.echo(f"apdbench {__version__}")
        raise typer.Exit


def _build() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def apdbench(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Show the version."
            ),
        ] = False,
        debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
    ) -> None:
        """Calibrate an APD receiver, then detect and time its laser pulses."""

    for name in COMMANDS:
        command = getattr(import_module(f"{__name__}.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    tolerate_legacy_consoles()
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        # Taken out here so that --debug works after the command's name too.
        with _terminate_like_ctrl_c():
            _build()([word for word in words if word != "--debug"], prog_name="apdbench")
    except SystemExit as ended:
        return int(ended.code or 0)
    except Exception as error:
        if "--debug" in words:
            traceback.print_exc()
        return _report(error)
    return 0


@contextmanager
def _terminate_like_ctrl_c() -> Iterator[None]:
    """A job that a scheduler ends still restores the scope and closes its files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []

    def interrupt(number: int, _frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except SystemExit:
        if received:
            raise SystemExit(128 + received[0]) from None
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


def _report(error: Exception) -> int:
    if isinstance(error, ApdbenchError):
        print_error(str(error))
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_INSTRUMENT
    if isinstance(error, OSError) and error.filename:
        print_error(
            f"{os.fsdecode(error.filename)}: {error.strerror}. Check the path and its permissions"
        )
        return EXIT_BAD_INPUT
    print_error(
        f"{type(error).__name__}: {error}. This is a bug: please report it with --debug's output"
    )
    return EXIT_BUG
