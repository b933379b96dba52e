"""apdbench info: what a file holds."""

from typing import Any

from apdbench._cli.console import print_json, print_table, print_warnings
from apdbench._cli.options import Channel, Dt, Files, Json, SplitOption
from apdbench.analysis._core import Finding, format_quantity

_IDENTITY = ("vendor", "model", "serial")


def info(
    files: Files,
    channel: Channel = None,
    dt: Dt = None,
    split: SplitOption = None,
    json: Json = False,
) -> None:
    """Show what saved waveforms hold: channels, shots, timing and range."""
    summary = _summarise(files, channel, dt, split)
    print_warnings(summary["warnings"])
    if json:
        print_json(summary)
    else:
        print_table([], _rows(summary))


def _summarise(files: Files, channel: str | None, dt_s: float | None, split: Any) -> dict[str, Any]:
    import numpy as np

    from apdbench._storage import as_stored, describe, open_shots, warning_keys

    stored = open_shots(files, channel=channel, dt_s=dt_s, split=split)
    first, ends, clipped, broken = None, [], 0, 0
    for batch in as_stored(stored) if split is None else stored:
        first = first or batch[:1]
        codes = batch.codes
        if codes.dtype.kind == "f":
            broken += int(np.isnan(codes).any(axis=1).sum())
        if batch.lengths is not None:
            codes = codes[np.arange(batch.points) < batch.lengths[:, None]]
        for end in (np.fmin, np.fmax) if codes.size else ():
            ends.append(float(end.reduce(codes, axis=None)) * batch.scale + batch.offset)
        clipped += int(batch.clipped().sum())
    ends = [end for end in ends if not np.isnan(end)]
    assert first is not None
    about = describe(stored)
    warnings = list(stored.warnings)
    if unusable := about.pop("unusable"):
        warnings.append(Finding(f"this cannot be analysed, as {unusable}", "unusable"))
    if broken:
        text = f"{broken} shots have samples that are NaN, and will not be analysed"
        warnings.append(Finding(text, "missing-samples", shots=broken))
    offset_s = 0.0 if first.start_offsets_s is None else float(first.start_offsets_s[0])
    return {
        "format": stored.format,
        "files": len(stored.paths),
        "channels": len(stored.channels),
        "channel_names": stored.channels,
        "channel": stored.channel,
        "reference": stored.reference,
        "segments": stored.count,
        "points": stored.points,
        "dt_s": stored.dt_s,
        "t0_s": first.t0_s,
        "start_offset_s": offset_s,
        "first": [float(code) * first.scale + first.offset for code in first.codes[0, :3]],
        "min": min(ends, default=float("nan")),
        "max": max(ends, default=float("nan")),
        "unit": first.unit,
        "clipped_segments": clipped,
        "about": about,
        "settings": first.settings,
        **warning_keys(warnings),
    }


def _rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def level(value: float) -> str:
        return format_quantity(value, summary["unit"], 5)

    settings = summary["settings"]
    rate = format_quantity(1 / summary["dt_s"], "S/s")
    rows = {
        "Format": summary["format"],
        "Files": summary["files"] if summary["files"] > 1 else "",
        "Channels": ", ".join(summary["channel_names"]),
        "Shown": summary["channel"] if summary["channels"] > 1 else "",
        "Reference": summary["reference"] or "",
        "Shots": summary["segments"],
        "Points": summary["points"],
        "Interval": f"{format_quantity(summary['dt_s'], 's', 6)} ({rate})",
        "Start": format_quantity(summary["t0_s"] + summary["start_offset_s"], "s", 6),
        "First samples": ", ".join(map(level, summary["first"])),
        "Range": f"{level(summary['min'])} to {level(summary['max'])}",
        "Clipped shots": summary["clipped_segments"] or "",
        "Instrument": " ".join(str(settings[key]) for key in _IDENTITY if key in settings),
        **{name.capitalize(): text for name, text in summary["about"].items()},
    }
    # Text from a file must not steer the terminal.
    return [
        (name, "".join(letter if letter.isprintable() else " " for letter in str(value)))
        for name, value in rows.items()
        if value != ""
    ]
