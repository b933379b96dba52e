"""Deciding what the rows and columns of a table are."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apdbench.analysis._core import Finding, Floats, Integers
from apdbench.instrument._files.channel import PEAK_DETECT, Channel, WaveformFile, scope_number
from apdbench.instrument._files.overrange import clip_overrange, is_missing, is_number
from apdbench.instrument._files.problems import ambiguous, malformed, unsupported
from apdbench.instrument._files.text.header import HeaderSettings, Heading, read_headings
from apdbench.instrument._files.text.table import TextTable, find_table
from apdbench.instrument._files.text.timing import TextTiming, counts_rows, find_timing, rises
from apdbench.instrument._files.text.units import ColumnUnit, find_unit
from apdbench.instrument._files.time_axis import is_time_axis

_MOST_CHANNEL_COLUMNS = 8
_UNIT_KEYS = ("verticalunits", "verticalunit", "yunits", "yunit", "units", "unit")
_SHOT_NAME = re.compile(r"(?:shot|seg|frame|acq|event|pulse|record)\w*[ _#]*\d*", re.IGNORECASE)
_DIGITAL_NAME = re.compile(r"D\d+(?:-D?\d+)?")


def read_text(text: str) -> WaveformFile:
    table = find_table(text)
    settings = HeaderSettings(table)
    if (kind := settings.text("waveformtype")).upper() in ("DIGITAL", "IQ"):
        raise unsupported(f"a waveform of type {kind}", "save an analog channel against time")
    reading = _Reading(*_time_first(table, read_headings(table)), settings)
    channels = reading.shot_rows() if reading.has_shot_rows() else reading.sample_rows()
    if settings.text("pointformat", "ptfmt").upper().startswith("ENV"):
        channels = [replace(channel, unusable=PEAK_DETECT) for channel in channels]
    return WaveformFile("text table", channels, warnings=list(dict.fromkeys(reading.warnings)))


def _time_first(table: TextTable, headings: list[Heading]) -> tuple[TextTable, list[Heading]]:
    """Move the time column to the front, in place of a row counter if there is one."""
    named = [i for i, heading in enumerate(headings) if heading.says_time]
    if not named and len(headings) <= _MOST_CHANNEL_COLUMNS and len(table.values) >= 16:
        named = [i for i, column in enumerate(table.values.T) if is_time_axis(column)]
    at = named[0] if named else 0
    if at == 0 or not rises(table.values[:, at]):
        return table, headings
    order = [at, *(i for i in range(counts_rows(table.values[:, 0]), len(headings)) if i != at)]
    moved = replace(table, values=table.values[:, order], columns=range(len(order)))
    return moved, [headings[i] for i in order]


def _name_channels(headings: Sequence[Heading]) -> bool:
    return all(scope_number(heading.name) and not heading.name.isdigit() for heading in headings)


def _numbers_shots(heading: Heading) -> bool:
    return bool(_SHOT_NAME.fullmatch(heading.name)) and not heading.name[-1].isdigit()


class _Reading:
    def __init__(self, table: TextTable, headings: list[Heading], settings: HeaderSettings) -> None:
        self._table, self._settings, self._headings = table, settings, headings
        self.warnings: list[Finding] = []

    def _warn(self, text: str, code: str) -> None:
        self.warnings.append(Finding(text, code))

    def has_shot_rows(self) -> bool:
        values, first = self._table.values, self._headings[0]
        rows, columns = values.shape
        if (
            columns <= _MOST_CHANNEL_COLUMNS
            or first.says_time
            or _name_channels(self._headings[1:])
        ):
            return False
        if _numbers_shots(first):
            return True
        if all(_SHOT_NAME.fullmatch(heading.name) for heading in self._headings[1:]):
            return False
        if counts_rows(values[0, 1:]) or is_time_axis(values[0, 1:]):
            return True
        if rows >= 3 and counts_rows(values[:, 0]):
            if not re.match(r"(?i)sample|point", first.name):
                raise ambiguous(
                    "the first column counts the rows, which may be shots or samples: "
                    "head that column 'shot' or 'sample'"
                )
            return False
        return rows < 8 or not rises(values[:, 0])

    def shot_rows(self) -> list[Channel]:
        """One shot in each row, perhaps after its number and under a row of sample times."""
        values, lines, headings = self._table.values, self._table.lines, self._headings
        if _numbers_shots(headings[0]) or (np.isnan(values[0, 0]) and is_time_axis(values[0, 1:])):
            values, headings = values[:, 1:], headings[1:]
        times = np.array([self._table.dialect.number(heading.name) for heading in headings], float)
        axis = None if np.isnan(times).any() else times
        if axis is None and len(values) > 1 and is_time_axis(values[0]):
            axis, values, lines = values[0], values[1:], lines[1:]
        places = np.full(values.shape[1], lines[0] - 1)
        timing = find_timing(axis, Heading(), self._settings, places, False, self.warnings)
        _refuse_missing(values, lines[:, None], "the table")
        units = {heading.unit for heading in headings}
        heading = Heading("samples", units.pop() if len(units) == 1 else "")
        return [self._channel(heading, 0, values, timing)]

    def sample_rows(self) -> list[Channel]:
        """One sample in each row. Each time column serves the columns up to the next."""
        headings = self._headings
        starts = [0, *(i for i in range(2, len(headings) - 1) if self._is_further_time(i))]
        channels: list[Channel] = []
        for start, stop in zip(starts, [*starts[1:], len(headings)], strict=True):
            has_axis = stop - start > 1 and self._is_axis(start)
            columns = range(start + has_axis, stop)
            kept = [i for i in columns if not _DIGITAL_NAME.fullmatch(headings[i].name)]
            channels += self._group(start if has_axis else None, kept, len(channels))
        names = [channel.name for channel in channels]
        return [
            channel if names.count(channel.name) == 1 else replace(channel, name=str(number))
            for number, channel in enumerate(channels, 1)
        ]

    def _is_axis(self, column: int) -> bool:
        heading, values = self._headings[column], self._table.values[:, column]
        unit = find_unit(heading.unit)
        if heading.says_time or (unit and unit.base == "samples"):
            return True
        if unit is not None or (heading.name and scope_number(heading.name) is not None):
            return False
        if rises(values) and re.match(r"(?i)freq|f$|wavel", heading.name):
            raise unsupported(f"a table against {heading.name!r}", "save the waveform against time")
        return rises(values)

    def _is_further_time(self, column: int) -> bool:
        columns, heading = self._table.columns, self._headings[column]
        if heading.says_time and self._headings[0].says_time and len(heading.name) != 1:
            return True
        own, first = (self._table.values[:1000, i] for i in (column, 0))
        apart = columns[column] - columns[column - 1] > 1
        if not (rises(own) and is_number(own).all()):
            return False
        return apart or bool((abs(own - first) <= np.ptp(own) / 100).all())

    def _group(self, axis: int | None, columns: Sequence[int], before: int) -> list[Channel]:
        table, settings = self._table, self._settings
        values = table.values[:, columns]
        filled = np.flatnonzero(~np.isnan(values).all(axis=1))
        if not len(filled):
            return []
        if len(filled) == 1:
            raise malformed("the table has only one row of samples: check that the file is whole")
        # Keysight scopes leave the rows beyond the acquisition without values.
        rows = slice(filled[0], filled[-1] + 1)
        _check_length(settings, len(values), int(table.lines[-1]))
        if (left_out := len(values) - len(values[rows])) > 1:
            self._warn(f"{left_out} rows without values are left out at the ends", "left-out")
        values, lines = values[rows], table.lines[rows]
        times = None if axis is None else table.values[rows, axis]
        heading = Heading() if axis is None else self._headings[axis]
        timing = find_timing(times, heading, settings, lines, table.header_repeats, self.warnings)
        headings = [self._headings[column] for column in columns]
        if timing.segments == 1 and self._are_shots(headings):
            _refuse_missing(values, lines[:, None], "the table")
            self._warn(f"each of the {len(columns)} columns is taken as one shot", "layout-assumed")
            if len({heading.unit for heading in headings}) > 1:
                raise malformed("the columns differ in their units: save all shots in one unit")
            return [self._channel(Heading("samples", headings[0].unit), 0, values.T, timing)]
        return [
            self._column(heading, before + index, values[:, index], lines, timing)
            for index, heading in enumerate(headings)
        ]

    def _are_shots(self, headings: Sequence[Heading]) -> bool:
        names = [heading.name for heading in headings]
        if len(names) < 2 or _name_channels(headings):
            return False
        return (
            len(names) > _MOST_CHANNEL_COLUMNS
            or all(map(_SHOT_NAME.fullmatch, names))
            or self._settings.number("segments", "fastframecount") == len(names)
        )

    def _column(
        self, heading: Heading, index: int, values: Floats, lines: Integers, timing: TextTiming
    ) -> Channel:
        heading = replace(heading, name=self._name(heading, index))
        filled = np.flatnonzero(~np.isnan(values))
        if timing.segments == 1 and len(filled) and len(filled) != len(values):
            rows = slice(filled[0], filled[-1] + 1)
            values, lines = values[rows], lines[rows]
            text = f"channel {heading.name!r} has values only on lines {lines[0]} to {lines[-1]}"
            self._warn(text, "left-out")
            timing = replace(timing, t0_s=timing.t0_s + int(filled[0]) * (timing.dt_s or 0.0))
        _refuse_missing(values, lines, f"channel {heading.name!r}")
        return self._channel(heading, index, values.reshape(timing.segments, -1), timing)

    def _name(self, heading: Heading, index: int) -> str:
        if heading.name and heading.name.lower() not in ("value", "ampl"):
            return heading.name
        named = re.findall(r"\bCH?\d\b", " ".join(self._settings.texts("source", "verticalscale")))
        return named[index] if index < len(named) else str(index + 1)

    def _channel(self, heading: Heading, index: int, values: Floats, timing: TextTiming) -> Channel:
        unit = self._unit(heading, index, values, timing)
        _refuse_thousands(values)
        samples, limits = clip_overrange(np.ascontiguousarray(values))
        model = self._settings.text("model", "modelnumber", "frame")
        return Channel(
            heading.name,
            samples,
            timing.dt_s,
            t0_s=timing.t0_s,
            scale=unit.factor,
            unit=unit.base,
            clip_codes=limits,
            start_offsets_s=timing.start_offsets_s,
            timestamps_s=self._timestamps_s(len(samples)),
            settings={"model": model} if model else {},
            why_no_dt=timing.why_no_dt,
            unusable=PEAK_DETECT if timing.pairs or "peak detect" in heading.name.lower() else "",
        )

    def _unit(self, heading: Heading, index: int, values: Floats, timing: TextTiming) -> ColumnUnit:
        word, stated = heading.unit, self._settings.texts(*_UNIT_KEYS)
        whole = bool((values == np.round(values)).all()) and bool(values.any())
        # Some scopes state volts above a bare column of ADC codes.
        if not word and stated and (timing.from_column or not whole):
            word = re.sub(r"CH\d:\s*", "", stated[min(index, len(stated) - 1)]).partition(" ")[0]
        if not word:
            return ColumnUnit("counts" if whole and len(np.unique(values)) > 2 else "V", 1.0)
        unit = find_unit(word)
        if unit is not None and unit.base in ("V", "A", "counts"):
            return unit
        if unit is not None and unit.base == "s":
            raise malformed(
                f"the column {heading.name!r} holds times, and no samples follow: save them too"
            )
        if not word.isascii() or re.fullmatch(r"\?+[vVA]?|dB.*", word):
            raise ambiguous(
                f"channel {heading.name!r} is in {word!r}, which is no known unit of voltage or "
                "current: write V, mV, uV or A, or save the file as UTF-8"
            )
        self._warn(f"channel {heading.name!r} is in {word!r}, so its scale is unknown", "no-scale")
        return ColumnUnit("counts", 1.0)

    def _timestamps_s(self, shots: int) -> Floats | None:
        """A LeCroy sequence lists "#segment, date, seconds since the first"."""
        dialect = self._table.dialect
        listed = [dialect.cells(line) for line in self._table.above if re.match(r'"?#\d', line)]
        times_s = np.array([dialect.number(cells[2]) for cells in listed if cells[2:]], float)
        return times_s if len(times_s) == shots > 1 and is_number(times_s).all() else None


def _refuse_missing(values: Floats, lines: Integers, what: str) -> None:
    if (missing := is_missing(values)).any():
        line = np.broadcast_to(lines, values.shape)[missing][0]
        advice = "fill it in, or check that the file is whole"
        raise malformed(f"{what} lacks a value on line {line}: {advice}")


def _refuse_thousands(values: Floats) -> None:
    """Among whole numbers in the hundreds, 1.234 is over a thousand."""
    whole = values == values.round()
    others = abs(values[~whole])
    if others.size and others.min() > 1 and abs(values[whole]).max(initial=0) > 10 * others.max():
        is_grouped = np.allclose(1000 * others, (1000 * others).round(), rtol=0, atol=1e-6)
        if is_grouped and np.isfinite(values).all():
            raise ambiguous(
                f"the mark in {values[~whole][0]:.3f} may stand for decimals or for thousands: "
                "save numbers with no thousands separator"
            )


def _check_length(settings: HeaderSettings, rows: int, last_line: int) -> None:
    points = settings.number("recordlength", "segmentsize", "points") or 0
    shots = settings.number("fastframecount") or 1
    if settings.text("segmentsize"):
        shots = settings.number("segments") or 1
    gated = re.sub(r"[.,]0+|\s", "", settings.text("gating")) not in ("", "0%to100%")
    if rows < points * shots and rows != points and not gated:
        raise malformed(
            f"the header promises {points * shots:.0f} samples, but the file ends after {rows}, "
            f"on line {last_line}: it is cut short, so copy or save it again"
        )
