"""The time base of a table, from its time column or its header."""

from dataclasses import dataclass

import numpy as np

from apdbench.analysis._core import Finding, Floats, Integers
from apdbench.instrument._files.channel import NO_INTERVAL
from apdbench.instrument._files.overrange import is_number
from apdbench.instrument._files.problems import ambiguous, malformed
from apdbench.instrument._files.text.header import HeaderSettings, Heading
from apdbench.instrument._files.text.units import ColumnUnit, find_unit
from apdbench.instrument._files.time_axis import LONGEST_BARE_STEP, even_axis, holds_pairs

_SLOW_STEP_S = 1e-5
_TIME_UNIT_KEYS = ("horizontalunits", "xunits", "xunit", "timeunits", "timeunit")


@dataclass(frozen=True)
class TextTiming:
    """``segments`` shots stand one below the other. ``pairs`` marks minima and maxima."""

    dt_s: float | None
    t0_s: float = 0.0
    segments: int = 1
    start_offsets_s: Floats | None = None
    from_column: bool = True
    pairs: bool = False
    why_no_dt: str = NO_INTERVAL


def counts_rows(values: Floats) -> bool:
    """Whether values count up by one from 0 or 1."""
    return len(values) > 1 and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())


def rises(values: Floats) -> bool:
    """Whether values run like times, allowing for rounding, new segments and a few bad rows."""
    steps = np.diff(values[is_number(values)])
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(up >= min(3, len(values) - 1) > 0 and down <= up / 8)


def find_timing(
    times: Floats | None,
    heading: Heading,
    settings: HeaderSettings,
    lines: Integers,
    header_repeats: bool,
    warnings: list[Finding],
) -> TextTiming:
    stated_s = settings.number("sampleinterval", "xinc", "increment", "tinc", "dt")
    stated_s = stated_s if stated_s and stated_s > 0 else None
    segments = _count_segments(times, settings, lines, header_repeats)
    start_s = settings.number("xorg", "t0", "horizontaloffset", "start") or 0.0
    if times is None:
        return TextTiming(stated_s, start_s, segments, from_column=False)
    unit = _time_unit(heading, settings)
    rows = times.reshape(segments, -1)
    factor = unit.factor if unit else 1.0
    if segments == 1 and holds_pairs(times):
        first_s, last_s = (times[[0, -1]] * factor).tolist()
        return TextTiming((last_s - first_s) / (len(times) - 1), first_s, pairs=True)
    firsts, steps = np.transpose(
        [
            even_axis(row, "the table", stated_s and stated_s / factor, numbers)
            for row, numbers in zip(rows, lines.reshape(segments, -1), strict=True)
        ]
    )
    step = float(np.median(steps))
    if (other := abs(steps / step - 1) > 1e-2).any():
        raise malformed(
            f"the shot from line {lines[other.argmax() * rows.shape[1]]} has another sample "
            "interval than the rest: save shots of one set-up"
        )
    if (unit and unit.base == "samples") or (step == 1 and not heading.unit and stated_s):
        return TextTiming(stated_s, start_s + float(firsts[0]) * (stated_s or 0.0), segments)
    if unit is None and step >= LONGEST_BARE_STEP and step != stated_s:
        why = f"its times step by {step:g} and name no unit, as 'Time (ns)' would"
        return TextTiming(stated_s, 0.0, segments, why_no_dt=why)
    if unit is None and step > _SLOW_STEP_S and step != stated_s:
        warnings.append(Finding("the times name no unit and are taken as seconds", "unit-assumed"))
    offsets_s = (firsts - firsts[0]) * factor
    # Times that run on from shot to shot say when each trigger came, not where in its record.
    if np.ptp(firsts) >= rows.shape[1] * step / 2:
        text = "the times run on through the shots, so each is taken to start as the first"
        warnings.append(Finding(text, "times-run-on"))
        offsets_s[:] = 0
    first_s = float(firsts[0]) * factor
    return TextTiming(step * factor, first_s, segments, offsets_s if offsets_s.any() else None)


def _time_unit(heading: Heading, settings: HeaderSettings) -> ColumnUnit | None:
    word = heading.unit or settings.text(*_TIME_UNIT_KEYS)
    unit = find_unit(word)
    if word and (unit is None or unit.base not in ("s", "samples")):
        raise ambiguous(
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
        if times is not None and is_number(times).all():
            # A new shot begins where the time falls back to about where it began.
            restarts = np.flatnonzero(np.diff(times) < -0.9 * np.ptp(times)) + 1
            points = int(restarts[0]) if len(restarts) and restarts[0] > 2 else rows
        if header_repeats and points == rows and times is None:
            raise ambiguous(
                "the header stands again within the table, and nothing gives the length of a "
                "shot: save one file for each shot, or one shot in each row"
            )
    if rows % points:
        raise malformed(
            f"shots have {points} rows, but the one from line {lines[rows - rows % points]} has "
            f"{rows % points}: remove it, or check that the file is whole"
        )
    return rows // points
