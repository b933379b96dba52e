"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import typer

from apdbench._cli.console import OPTIONS_AT_HAND, flag, print_error
from apdbench._experiment import Interrupted
from apdbench.analysis._core import (
    SPLIT,
    Fact,
    InputError,
    Setting,
    parse_quantity,
    parse_span,
    parse_uncertain,
    settings_of,
)

_EXIT_SIGNAL = 128


def quantity(flag: str, unit: str, description: str) -> Any:
    """An option that takes SI prefixes and ``unit``."""

    return _parsed(flag, lambda text: parse_quantity(text, unit), "NUMBER", description)


def _parsed(flag: str, read: Callable[[str], object], metavar: str, description: str) -> Any:
    def parse(text: str) -> object:
        try:
            return read(text)
        except InputError as error:
            raise typer.BadParameter(str(error)) from error

    return typer.Option(flag, parser=parse, metavar=metavar, help=description)


def count(flag: str, description: str) -> Any:
    """An option that takes a positive whole number, such as 10k."""

    def read(text: str) -> int:
        if (number := parse_quantity(text)) < 1 or not number.is_integer():
            raise InputError(f"{text!r}: give a whole number from 1, like 500 or 10k")
        return int(number)

    return _parsed(flag, read, "COUNT", description)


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
SplitOption = Annotated[
    Any,
    _parsed(
        "--split",
        lambda text: "auto" if text.strip().lower() == "auto" else parse_quantity(text, "s"),
        "PERIOD|auto",
        SPLIT.help,
    ),
]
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
DriverName = Annotated[
    str | None,
    typer.Option("--driver", help="Use this driver, whatever the scope calls itself."),
]
CalibrationFile = Annotated[Path, typer.Argument(metavar="CAL.JSON", help="A saved calibration.")]
Timeout = Annotated[float, quantity("--timeout", "s", "How long to keep trying after a fault.")]
TriggerTimeout = Annotated[
    float, quantity("--trigger-timeout", "s", "How long to wait for a trigger.")
]


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each setting of its parameters that are dataclasses."""
    hints, kinds = get_type_hints(command, include_extras=True), {}
    parameters = [Parameter("context", Parameter.KEYWORD_ONLY, annotation=typer.Context)]
    for name, parameter in signature(command).parameters.items():
        if is_dataclass(kind := hints[name]):
            kinds[name] = kind
            parameters += [_option(kind, *each) for each in settings_of(kind).items()]
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY, annotation=kind))

    def run(context: typer.Context, **given: Any) -> None:
        OPTIONS_AT_HAND[:] = [word for each in context.command.params for word in each.opts]
        for name, kind in kinds.items():
            values = {key: given.pop(key) for key in settings_of(kind)}
            stated = {key: v for key, v in values.items() if v is not None and v is not False}
            given[name] = kind(**stated)  # type: ignore[operator]
        try:
            command(**given)
        except Interrupted as stop:
            print_error(str(stop))
            raise typer.Exit(_EXIT_SIGNAL + stop.number) from None

    run.__doc__, run.__signature__ = command.__doc__, Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _option(kind: Any, name: str, setting: Setting) -> Parameter:
    hint = get_type_hints(kind)[name]
    kinds, default = {get_origin(each) or each for each in (hint, *get_args(hint))}, setting.default
    if bool in kinds:
        annotation: Any = Annotated[bool, typer.Option(flag(name), help=setting.help)]
        default = False
    elif isinstance(setting, Fact):
        read = partial(parse_uncertain, unit=setting.unit or "")
        annotation = Annotated[float | None, _parsed(flag(name), read, "NUMBER", setting.help)]
    elif setting.unit is not None:
        annotation = Annotated[float | None, quantity(flag(name), setting.unit, setting.help)]
    else:
        parse = parse_span if tuple in kinds else str.lower if Literal in kinds else str
        metavar = "START:STOP" if tuple in kinds else "TEXT"
        annotation = Annotated[str | None, _parsed(flag(name), parse, metavar, setting.help)]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
