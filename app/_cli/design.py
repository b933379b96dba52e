"""apdbench design: the correlators for a calibration, and what each method should achieve."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apdbench._cli.console import print_json, print_table, print_text, print_warnings
from apdbench._cli.options import Force, Json, output, quantity
from apdbench._present import method_label, miss_label
from apdbench.analysis._core import DesignRequest, InputError, format_quantity, parse_quantity

if TYPE_CHECKING:
    from apdbench.analysis._correlators import Design

Pfa = Annotated[float, quantity("--pfa", "", "False-alarm probability of a shot, over the gate.")]
Level = Annotated[float, quantity("--level", "", "Expected energy, relative to the calibration's.")]
Gate = Annotated[
    str | None,
    typer.Option(
        "--gate",
        metavar="START:STOP",
        help="Delays to search, like 40ns:60ns; by default the whole record.",
    ),
]
Method = Annotated[
    str,
    typer.Option(
        "--method", help="optimal, matched, optical-matched, constant-fraction or leading-edge."
    ),
]


def design(
    calibration: Annotated[Path, typer.Argument(metavar="CAL.JSON", help="A saved calibration.")],
    pfa: Pfa = 1e-6,
    gate: Gate = None,
    level: Level = 1.0,
    method: Method = "optimal",
    weights: Annotated[Path | None, output("Write --method's weights: .json or .csv.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Design the correlators, and predict each method's miss probability and delay error."""
    from apdbench._storage import check_weights_path, predictions, save_weights

    if weights is not None:
        check_weights_path(weights, force=force, inputs=[calibration])
    designs = load_designs(calibration, pfa, gate, level, method, every_method=True)
    chosen = designs[method]
    if weights is not None:
        save_weights(chosen, weights, force=force)
    print_warnings(chosen.warnings)
    if json:
        print_json(
            {
                **settings(chosen),
                **predictions(chosen),
                "delay_bound_s": chosen.delay_bound_s,
                "origin_stderr_s": chosen.origin_stderr_s,
                "methods": {name: predictions(each) for name, each in designs.items()},
                "warnings": chosen.warnings,
            }
        )
        return
    print_text(f"Predicted at level {level:g}, with a false-alarm probability of {pfa:g}:\n")
    rows = [_row(each, chosen.delay_bound_s) for each in designs.values()]
    bound = ["correlator bound", "", "", format_quantity(chosen.delay_bound_s, "s", 3), ""]
    print_table(
        ["Method", "Threshold", "Miss probability", "Delay error", "Over bound"], [*rows, bound]
    )
    print_text(f"\n{verification(chosen)}")
    if weights is not None:
        print_text(f"Wrote the weights of {method} to {weights}")


def load_designs(
    path: Path, pfa: float, gate: str | None, level: float, method: str, *, every_method: bool
) -> dict[str, Design]:
    """The design of ``method``, or of every method, by name."""
    from apdbench._storage import load_calibration
    from apdbench.analysis._core import METHODS
    from apdbench.analysis._correlators import design as design_for

    gate_s, chosen = _parse_gate(gate), DesignRequest(method=method).method  # type: ignore[arg-type]
    calibration = load_calibration(path)
    return {
        name: design_for(calibration, pfa=pfa, gate_s=gate_s, level=level, method=name)
        for name in (METHODS if every_method else [chosen])
    }


def settings(chosen: Design) -> dict[str, object]:
    return {name: getattr(chosen, name) for name in ("method", "pfa", "gate_s", "level")}


def verification(chosen: Design) -> str:
    """What the false-alarm probability rests on."""
    verified = chosen.verified_pfa
    if verified is None or verified >= 0.5:
        return "The false-alarm probability comes from the noise model alone."
    rest = "; below that it comes from the noise model" if chosen.pfa < verified else ""
    return f"The false-alarm probability was checked on recorded noise to {verified:.1g}{rest}."


def _parse_gate(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(f"cannot read the gate {text!r}: write START:STOP, like 40ns:60ns")
    start, stop = (parse_quantity(end, "s") for end in text.split(":"))
    if start > stop:
        raise InputError(
            f"the gate {text!r} starts at {format_quantity(start, 's')}, after it stops at "
            f"{format_quantity(stop, 's')}: give the earlier time first, and each with its unit"
        )
    return start, stop


def _row(each: Design, bound_s: float) -> list[str]:
    return [
        method_label(each),
        f"{each.threshold:.2f} σ",
        miss_label(each),
        format_quantity(each.delay_error_s, "s", 3),
        f"{100 * (each.delay_error_s / bound_s - 1):+z.1f} %",
    ]
