"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from apdbench.analysis._core import InputError, parse_quantity


def quantity(flag: str, unit: str, description: str) -> Any:
    """An option that takes SI prefixes and ``unit``."""

    def parse(text: str) -> float:
        try:
            return parse_quantity(text, unit)
        except InputError as error:
            raise typer.BadParameter(str(error)) from error

    return typer.Option(flag, parser=parse, metavar="NUMBER", help=description)


def count(flag: str, description: str) -> Any:
    """An option that takes a positive whole number, such as 10k."""

    def parse(text: str) -> int:
        try:
            number = parse_quantity(text)
        except InputError:
            number = 0.0
        if number < 1 or not number.is_integer():
            raise typer.BadParameter(f"{text!r}: give a whole number from 1, like 500 or 10k")
        return int(number)

    return typer.Option(flag, parser=parse, metavar="COUNT", help=description)


def output(description: str) -> Any:
    return typer.Option("-o", "--output", metavar="PATH", help=description)


Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="A recording, waveform files, or a folder of them."),
]
Resource = Annotated[str, typer.Argument(metavar="RESOURCE", help="A VISA address, or sim:MODEL.")]
Channel = Annotated[
    str | None, typer.Option("--channel", help="The APD's channel: its number from 1, or its name.")
]
Reference = Annotated[
    str | None, typer.Option("--reference", help="The laser reference's channel: number or name.")
]
Dt = Annotated[float | None, quantity("--dt", "s", "Sample interval, for files that hold none.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the output.")]
Preset = Annotated[
    str | None, typer.Option("--preset", help="Simulated receiver: a preset's name or TOML file.")
]
Seed = Annotated[int | None, typer.Option("--seed", min=0, help="Seed of the simulated bench.")]
VisaLibrary = Annotated[
    str,
    typer.Option("--visa-library", help="PyVISA backend, such as @py; by default the vendor's."),
]
