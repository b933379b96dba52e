"""``apdbench capture``: shots from a scope into a recording."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apdbench._cli import options
from apdbench._cli.console import print_json, print_status, print_text, print_warnings, progress
from apdbench._cli.options import count, quantity
from apdbench.analysis._core import format_quantity

if TYPE_CHECKING:
    from apdbench.analysis._core import Shots
    from apdbench.instrument._link import ScopeSettings


def capture(
    resource: options.Resource,
    output: Annotated[Path, options.output("The recording to write, such as run.h5.")],
    shots: Annotated[int, count("--shots", "How many shots.")] = 1000,
    channel: options.Channel = None,
    reference: options.Reference = None,
    dark: Annotated[
        bool, typer.Option("--dark", help="Close the simulated bench's shutter.")
    ] = False,
    auto_range: Annotated[
        bool, typer.Option("--auto-range", help="First fit the vertical ranges to the pulses.")
    ] = False,
    range_v: Annotated[float | None, quantity("--range", "V", "Height of the screen.")] = None,
    offset_v: Annotated[float | None, quantity("--offset", "V", "Centre of the screen.")] = None,
    reference_range_v: Annotated[
        float | None, quantity("--reference-range", "V", "--range of the reference.")
    ] = None,
    reference_offset_v: Annotated[
        float | None, quantity("--reference-offset", "V", "--offset of the reference.")
    ] = None,
    fifty_ohm: Annotated[
        bool, typer.Option("--fifty-ohm", help="Switch the captured inputs to 50 ohm.")
    ] = False,
    sample_rate_hz: Annotated[
        float | None, quantity("--sample-rate", "S/s", "Samples a second.")
    ] = None,
    points: Annotated[int | None, count("--points", "Samples in each shot.")] = None,
    start_s: Annotated[
        float | None, quantity("--start", "s", "The first sample's time after the trigger.")
    ] = None,
    trigger_source: Annotated[
        str | None, typer.Option("--trigger-source", help="A channel, EXT or LINE.")
    ] = None,
    trigger_level_v: Annotated[
        float | None, quantity("--trigger-level", "V", "Trigger level.")
    ] = None,
    trigger_slope: Annotated[
        str | None, typer.Option("--trigger-slope", help="rising or falling.")
    ] = None,
    trigger_timeout_s: Annotated[
        float, quantity("--trigger-timeout", "s", "How long to wait for a trigger.")
    ] = 5.0,
    timeout_s: Annotated[
        float, quantity("--timeout", "s", "How long to keep trying after a fault of the link.")
    ] = 5.0,
    notes: Annotated[str, typer.Option("--notes", help="Text to keep in the recording.")] = "",
    preset: options.Preset = None,
    seed: options.Seed = None,
    visa_library: options.VisaLibrary = "",
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Report each batch once it is saved.")
    ] = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Record shots from a scope. Settings that you leave out follow its front panel."""
    from apdbench._experiment import connect, is_simulated, run_pipeline
    from apdbench._storage import Recorder

    if dark and seed is None and is_simulated(resource):
        seed = 1  # With the lit capture's seed, its noise would be the very same.
    clipped = 0

    def save(batch: Shots) -> None:
        nonlocal clipped
        saved = recorder.append(batch)
        clipped += int(batch.clipped().sum())
        show_progress(saved)
        if verbose:
            print_status(f"saved {saved} shots")

    with (
        Recorder(output, force=force, notes=notes) as recorder,
        connect(
            resource, preset=preset, seed=seed, visa_library=visa_library, timeout_s=timeout_s
        ) as bench,
    ):
        bench.configure(
            channel=channel or 1,
            reference=reference,
            range_v=range_v,
            offset_v=offset_v,
            reference_range_v=reference_range_v,
            reference_offset_v=reference_offset_v,
            fifty_ohm=fifty_ohm or None,
            sample_rate_hz=sample_rate_hz,
            points=points,
            start_s=start_s,
            trigger_source=trigger_source,
            trigger_level_v=trigger_level_v,
            trigger_slope=trigger_slope,
        )
        if auto_range:
            bench.auto_range(trigger_timeout_s=trigger_timeout_s)
        try:
            with progress("capturing", shots) as show_progress:
                run_pipeline(
                    bench.stream(shots, dark=dark, trigger_timeout_s=trigger_timeout_s), save
                )
        finally:
            if 0 < recorder.saved < shots:
                print_status(f"{output} holds the first {recorder.saved} of {shots} shots")
        scope = bench.scope
        warnings = list(scope.warnings)
    if clipped:
        warnings.append(
            f"{clipped} of {shots} shots are clipped: use --auto-range or a wider --range"
        )
    print_warnings(warnings)
    if as_json:
        print_json(
            {
                "shots": recorder.saved,
                "clipped": clipped,
                "scope": asdict(scope.identity),
                "settings": asdict(scope.settings),
                "warnings": warnings,
            }
        )
    else:
        print_text(f"{recorder.saved} shots from {scope.identity} are in {output}")
        print_text(f"The scope used: {_as_flags(scope.settings)}")


def _as_flags(settings: ScopeSettings) -> str:
    """Ready to paste, so that a dark capture can repeat what auto-range chose."""
    quantities = {
        "range": (settings.range_v, "V"),
        "offset": (settings.offset_v, "V"),
        "reference-range": (settings.reference_range_v, "V"),
        "reference-offset": (settings.reference_offset_v, "V"),
        "sample-rate": (settings.sample_rate_hz, "S/s"),
        "start": (settings.start_s, "s"),
    }
    flags = [
        f"--{flag}={format_quantity(value, unit, 6).replace(' ', '').replace('µ', 'u')}"
        for flag, (value, unit) in quantities.items()
        if value is not None
    ]
    return " ".join([*flags, f"--points={settings.points}"])
