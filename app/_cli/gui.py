"""``apdbench gui``: the desktop window."""

from typing import Annotated

import typer

from apdbench._cli.console import print_warnings
from apdbench._cli.options import VisaLibrary


def gui(
    targets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RESOURCE | FILE...]",
            help="A VISA address, sim:MODEL, or files to replay. A .json is a calibration.",
        ),
    ] = None,
    visa_library: VisaLibrary = "",
) -> None:
    """Open the window: connect, calibrate, and watch detections and delays live."""
    from apdbench.gui._window import launch

    print_warnings(launch(targets or [], visa_library))
