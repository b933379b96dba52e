"""apdbench process: detect and time each saved shot."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apdbench._cli.console import print_json, print_table, print_text, print_warnings, progress
from apdbench._cli.design import Gate, Level, Method, Pfa, load_designs, settings, verification
from apdbench._cli.options import Channel, Dt, Files, Force, Json, Reference, output
from apdbench._present import method_label
from apdbench.analysis._core import format_measured, format_quantity

if TYPE_CHECKING:
    from apdbench._storage import StoredShots
    from apdbench.analysis._core import Shots
    from apdbench.analysis._correlators import Design
    from apdbench.analysis._statistics import Summary


def process(
    files: Files,
    calibration: Annotated[
        Path, typer.Option("--calibration", metavar="CAL.JSON", help="A saved calibration.")
    ],
    channel: Channel = None,
    reference: Reference = None,
    dt: Dt = None,
    pfa: Pfa = 1e-6,
    gate: Gate = None,
    level: Level = 1.0,
    method: Method = "optimal",
    compare: Annotated[
        bool, typer.Option("--compare", help="Also run every other method on the same shots.")
    ] = False,
    table: Annotated[Path | None, output("Write a row for each shot: .csv or .h5.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Detect the pulse in each shot, and measure its delay."""
    from apdbench._storage import check_output, open_shots

    stored = open_shots(files, channel=channel, reference=reference, dt_s=dt)
    if table is not None:
        check_output(table, force=force, inputs=[*stored.paths, calibration])
    designs = load_designs(calibration, pfa, gate, level, method, every_method=compare)
    summaries, noisy = _run(stored, designs, method, table, force)

    chosen, summary = designs[method], summaries[method]
    origin = "trigger" if stored.reference is None else "reference"
    warnings = [*stored.warnings, *chosen.warnings, *noisy, *summary.warnings]
    if stored.reference is None and chosen.calibration.reference_model is not None:
        warnings.append(
            "the calibration has a reference channel but these shots have none, so delays and the "
            "gate count from the trigger: name the channel with --reference"
        )
    print_warnings(warnings)
    if json:
        methods = {"methods": {name: each.as_dict() for name, each in summaries.items()}}
        print_json(
            {
                **summary.as_dict(),
                "delay_origin": origin,
                "origin_stderr_s": chosen.origin_stderr_s,
                **settings(chosen),
                "threshold": chosen.threshold,
                "verified_pfa": chosen.verified_pfa,
                **(methods if compare else {}),
                "warnings": warnings,
            }
        )
        return
    print_table([], _overview(chosen, summary, origin))
    if compare:
        print_text()
        header = [
            "Method",
            "Detected",
            "Flagged",
            "Mean delay",
            "Jitter",
            "Predicted",
            "Over optimal",
        ]
        best = summaries["optimal"]
        print_table(header, [_compared(designs[name], summaries[name], best) for name in designs])
    print_text(f"\n{verification(chosen)}")
    if table is not None:
        print_text(f"Wrote {summary.shots} shots to {table}")


def _run(
    stored: StoredShots, designs: Mapping[str, Design], method: str, table: Path | None, force: bool
) -> tuple[dict[str, Summary], list[str]]:
    """Read, analyse and write at the same time. Also returns warnings about the shots' noise."""
    from apdbench._experiment import Stage, run_pipeline
    from apdbench._storage import ResultWriter, large_batches
    from apdbench.analysis._kernel import noise_warnings, process as process_shots
    from apdbench.analysis._statistics import Summary

    summaries = {name: Summary() for name in designs}
    noisy: list[str] = []
    with ExitStack() as stack:
        writing = None
        if table is not None:
            writer = ResultWriter(table, force=force, metadata=settings(designs[method]))
            writing = stack.enter_context(Stage(stack.enter_context(writer).append))
        advance = stack.enter_context(progress("Processing", stored.count))

        def analyse(batch: Shots) -> None:
            for name, each in designs.items():
                results = process_shots(batch, each)
                summaries[name].add(results)
                if writing is not None and name == method:
                    writing.put(results)
            if summaries[method].shots == len(batch):
                noisy.extend(noise_warnings(batch, designs[method]))
            advance(summaries[method].shots)

        run_pipeline(large_batches(stored), analyse)
    return summaries, noisy


def _overview(chosen: Design, summary: Summary, origin: str) -> list[tuple[str, str]]:
    share = 100 * summary.detected / max(summary.shots, 1)
    rows = {
        "Method": method_label(chosen),
        "Shots": str(summary.shots),
        "Detected": f"{summary.detected} ({share:.6g} %), with --pfa {chosen.pfa:g}",
        "Flagged": ", ".join(f"{count} {name}" for name, count in summary.flagged.items())
        or "none",
    }
    if summary.timed:
        rows["Mean delay"] = f"{_mean(summary)} after the {origin}"
        if chosen.origin_stderr_s:
            rows["Zero of delay"] = (
                f"known to ± {format_quantity(chosen.origin_stderr_s, 's', 2)} from the "
                "calibration; this cancels in differences"
            )
        measured = f"{_time(summary.delay_std_s)} rms" if summary.timed > 1 else "unknown"
        rows["Jitter"] = f"{measured}, of which noise predicts {_time(summary.predicted_std_s)}"
    if summary.level_mean is not None:
        rows["Mean level"] = f"{summary.level_mean:.4g} times the calibration's"
    return list(rows.items())


def _compared(each: Design, summary: Summary, best: Summary) -> list[str]:
    jitter_s, least_s = summary.delay_std_s, best.delay_std_s
    return [
        method_label(each),
        str(summary.detected),
        ", ".join(f"{count} {name}" for name, count in summary.flagged.items()) or "0",
        _mean(summary),
        _time(jitter_s),
        _time(summary.predicted_std_s),
        f"{100 * (jitter_s / least_s - 1):+z.1f} %" if jitter_s is not None and least_s else "-",
    ]


def _mean(summary: Summary) -> str:
    if summary.delay_mean_s is None:
        return "-"
    return format_measured(summary.delay_mean_s, summary.delay_mean_stderr_s, "s")


def _time(value_s: float | None) -> str:
    return "-" if value_s is None else format_quantity(value_s, "s", 3)
