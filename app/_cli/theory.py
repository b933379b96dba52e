"""`apdbench theory`: the paper's error exponents and its two figures."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apdbench._cli.console import print_json, print_status, print_table, print_text, print_warnings
from apdbench._cli.options import Force, Json, quantity
from apdbench.analysis._core import InputError, parse_quantity

if TYPE_CHECKING:
    from apdbench.analysis.theory._comparison import Contender


def theory(
    levels: Annotated[
        str,
        typer.Option(
            metavar="A,B,...",
            help="Photoelectron rates, dark rate included, each for an equal share of the time.",
        ),
    ] = "1,10",
    n0: Annotated[float, quantity("--n0", "", "Thermal noise density N0 over q squared.")] = 1e-4,
    zeta: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER", help="Of the geometric gain, about 1/M. Omitted: fixed gain."
        ),
    ] = None,
    power: Annotated[float, quantity("--power", "", "Mean square of the correlator, P.")] = 10.0,
    theta: Annotated[
        float | None, quantity("--theta", "", "The threshold, with no dark current.")
    ] = None,
    dark_rate: Annotated[
        float, quantity("--dark-rate", "", "Photoelectron rate in the dark.")
    ] = 0.0,
    fa_exponent: Annotated[
        float | None,
        quantity("--fa-exponent", "", "The false-alarm exponent, in place of --theta."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Draw the paper's two figures as PNG, SVG or PDF."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare the miss exponents of the paper's correlators.

    The electron's charge is 1, and the defaults are the paper's examples.
    """
    from apdbench.analysis.theory import Receiver
    from apdbench.analysis.theory._comparison import compare, thermal_exponent

    if theta is not None and (fa_exponent is not None or dark_rate):
        raise InputError(
            "--theta fixes the false-alarm exponent only with no dark current: give --theta "
            "alone, or --fa-exponent with or without --dark-rate"
        )
    if theta is None and fa_exponent is None and plot is None:
        raise InputError("nothing to compute: give --theta (such as 8), --fa-exponent or --plot")
    rates = [_number("--levels", level) for level in levels.split(",")]
    fixed = zeta is None or zeta.strip().lower() in ("inf", "infinity", "∞")
    receiver = Receiver(
        n0_a2_per_hz=n0,
        zeta=math.inf if fixed else _number("--zeta", str(zeta)),
        dark_rate_hz=dark_rate,
        charge_c=1.0,
    )
    if theta is not None:
        fa_exponent = thermal_exponent(theta, receiver, power)
    contenders = {} if fa_exponent is None else compare(rates, receiver, fa_exponent, power)
    if plot is not None:
        from apdbench._present import save_figures

        save_figures(plot, rates, receiver, power, force=force)
        print_status(f"wrote {plot}")
    if contenders and contenders["optimal"].miss_exponent == 0:
        print_warnings(["the pulse is too weak for this threshold: every miss exponent is 0"])
    if as_json:
        print_json(
            {name: each.miss_exponent for name, each in contenders.items()}
            | {
                "fa_exponent": fa_exponent,
                "thresholds": {name: each.threshold for name, each in contenders.items()},
                "weights": {name: each.weights for name, each in contenders.items()},
                "plot": None if plot is None else str(plot),
            }
        )
    elif contenders:
        print_text(f"False-alarm exponent {fa_exponent:.7g}\n")
        print_table(
            ["correlator", "miss exponent", "threshold", "weight at each level"],
            [_row(name, each) for name, each in contenders.items()],
        )


def _number(flag: str, text: str) -> float:
    try:
        return parse_quantity(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from error


def _row(name: str, contender: "Contender") -> list[str]:
    return [
        name.replace("_", " "),
        f"{contender.miss_exponent:.7g}",
        f"{contender.threshold:.6g}",
        ", ".join(f"{weight:.6g}" for weight in contender.weights),
    ]
