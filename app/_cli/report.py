"""``apdbench report``: an HTML report from a saved calibration."""

from pathlib import Path
from typing import Annotated

import typer

from apdbench._cli.console import print_text
from apdbench._cli.options import CalibrationFile, Force, output
from apdbench.analysis._core import METHODS, DesignRequest, InputError

Record = Annotated[
    list[str] | None,
    typer.Option(
        "--record",
        metavar="NAME=TEXT",
        help='A line for the head of the report, like "Device=APD 17". Repeat it for more.',
    ),
]


def report(
    calibration: CalibrationFile,
    request: DesignRequest,
    path: Annotated[Path | None, output("The report; by default CAL.html.")] = None,
    title: Annotated[str | None, typer.Option("--title", help="The report's heading.")] = None,
    record: Record = None,
    force: Force = False,
) -> None:
    """Write a self-contained HTML report of a calibration, with the methods compared."""
    from apdbench._present import save_report
    from apdbench._storage import check_output, load_calibration
    from apdbench.analysis._measurement import make_plan

    lines = read_record(record)
    plan = make_plan(load_calibration(calibration), request, METHODS)
    path = path or calibration.with_suffix(".html")
    check_output(path, force=force, inputs=[calibration])
    save_report(
        plan.chosen.calibration,
        path,
        designs={each.method: each for each in (plan.chosen, *plan.rivals)},
        title=title,
        record={**lines, "File": calibration.name},
        force=force,
    )
    print_text(f"Wrote {path}")


def read_record(lines: list[str] | None) -> dict[str, str]:
    record = {}
    for line in lines or ():
        name, equals, text = line.partition("=")
        if not (equals and name.strip()):
            raise InputError(f'cannot read --record {line!r}: write it like "Device=APD 17"')
        record[name.strip()] = text.strip()
    return record
