"""The time base of a table, from its time column or its header."""

from dataclasses import dataclass, replace

import numpy as np

from apdbench.analysis._core import Floats, InputError, Integers
from apdbench.instrument._files.text.header import HeaderSettings, Heading
from apdbench.instrument._files.text.units import ColumnUnit, find_unit
from apdbench.instrument._files.time_axis import LONGEST_BARE_STEP, even_axis, holds_pairs

_SLOW_STEP_S = 1e-5


@dataclass(frozen=True)
class TextTiming:
    """``segments`` shots stand one below the other. ``pairs`` marks minima and maxima."""

    dt_s: float | None
    t0_s: float = 0.0
    segments: int = 1
    start_offsets_s: Floats | None = None
    from_column: bool = False
    pairs: bool = False
    why_no_dt: str = "the file holds no sample interval"


def counts_rows(values: Floats) -> bool:
    """Whether values count up by one from 0 or 1."""
    return len(values) > 1 and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())


def rises(values: Floats) -> bool:
    """Whether values run like times, allowing for rounding, new segments and a few bad rows."""
    steps = np.diff(values[abs(values) < 1e30])
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(up >= min(3, len(values) - 1) > 0 and down <= up / 8)


def find_timing(
    times: Floats | None,
    heading: Heading,
    settings: HeaderSettings,
    lines: Integers,
    header_repeats: bool,
    warnings: list[str],
) -> TextTiming:
    stated_s = settings.number("sampleinterval", "xinc", "increment", "tinc", "dt")
    stated_s = stated_s if stated_s and stated_s > 0 else None
    segments = _count_segments(times, settings, lines, header_repeats)
    stated = TextTiming(
        stated_s, settings.number("xorg", "t0", "horizontaloffset", "start") or 0.0, segments
    )
    if times is None:
        return stated
    unit = _time_unit(heading, settings)
    rows = times.reshape(segments, -1)
    if segments == 1 and holds_pairs(times):
        span_s = float(times[-1] - times[0]) * (unit.factor if unit else 1.0)
        first_s = float(times[0]) * (unit.factor if unit else 1.0)
        return TextTiming(span_s / (len(times) - 1), first_s, from_column=True, pairs=True)
    factor = unit.factor if unit else 1.0
    firsts, steps = np.transpose(
        [
            even_axis(
                row,
                what="the table",
                stated_step=stated_s and stated_s / factor,
                place=lambda at, numbers=numbers: f"line {numbers[at]}",  # type: ignore[misc]
            )
            for row, numbers in zip(rows, lines.reshape(segments, -1), strict=True)
        ]
    )
    step = float(np.median(steps))
    if (other := abs(steps / step - 1) > 1e-2).any():
        raise InputError(
            f"the shot from line {lines[other.argmax() * rows.shape[1]]} has another sample "
            "interval than the rest: save shots of one set-up"
        )
    if (unit and unit.base == "samples") or (step == 1 and not heading.unit and stated_s):
        return replace(
            stated, t0_s=stated.t0_s + float(firsts[0]) * (stated_s or 0.0), from_column=True
        )
    if unit is None and step >= LONGEST_BARE_STEP and step != stated_s:
        why = f"its times step by {step:g} and name no unit, as 'Time (ns)' would"
        return TextTiming(stated_s, 0.0, segments, from_column=True, why_no_dt=why)
    if unit is None and step > _SLOW_STEP_S and step != stated_s:
        warnings.append("the times name no unit and are taken as seconds")
    offsets_s = (firsts - firsts[0]) * factor
    # Times that run on from shot to shot say when each trigger came, not where in its record.
    if np.ptp(firsts) >= rows.shape[1] * step / 2:
        warnings.append(
            "the times run on through the shots, so each is taken to start as the first"
        )
        offsets_s[:] = 0
    return TextTiming(
        step * factor,
        float(firsts[0]) * factor,
        segments,
        offsets_s if offsets_s.any() else None,
        from_column=True,
    )


def _time_unit(heading: Heading, settings: HeaderSettings) -> ColumnUnit | None:
    word = heading.unit or settings.text(
        "horizontalunits", "xunits", "xunit", "timeunits", "timeunit"
    )
    unit = find_unit(word)
    if word and (unit is None or unit.base not in ("s", "samples")):
        raise InputError(
            f"the first column is in {word!r}, which is no known unit of time: save the waveform "
            "against time in s, ms, us, ns or ps, and the file as UTF-8"
        )
    return unit


def _count_segments(
    times: Floats | None, settings: HeaderSettings, lines: Integers, header_repeats: bool
) -> int:
    rows = len(lines)
    points = int(settings.number("segmentsize", "recordlength", "points") or 0)
    several = header_repeats or settings.text("segments", "fastframecount")
    if not (several and 1 < points < rows):
        points = rows
        if times is not None and (finite := times[abs(times) < 1e30]).size == rows:
            # A new shot begins where the time falls back to about where it began.
            restarts = np.flatnonzero(np.diff(finite) < -0.9 * np.ptp(finite)) + 1
            points = int(restarts[0]) if len(restarts) and restarts[0] > 2 else rows
        if header_repeats and points == rows and times is None:
            raise InputError(
                "the header stands again within the table, and nothing gives the length of a "
                "shot: save one file for each shot, or one shot in each row"
            )
    if rows % points:
        raise InputError(
            f"shots have {points} rows, but the one from line {lines[rows - rows % points]} has "
            f"{rows % points}: remove it, or check that the file is whole"
        )
    return rows // points
