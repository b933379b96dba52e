"""LabVIEW's .lvm. Each write adds a block of rows, with a header of its own or without."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from apdbench.analysis._core import Finding
from apdbench.instrument._files.channel import FEWEST_WRITTEN_POINTS, WaveformFile
from apdbench.instrument._files.problems import damaged, last_event_cut, malformed, unsupported
from apdbench.instrument._files.text.head import ROW_OF_NUMBERS, Head
from apdbench.instrument._files.text.header import (
    rounding,
    stated_count,
    stated_interval,
    stated_number,
)
from apdbench.instrument._files.text.table import TableBody, TextTable, ends_within_row
from apdbench.instrument._files.text.timing import Stated, runs_on_evenly
from apdbench.instrument._files.text.trace import TextTrace, read_traces
from apdbench.instrument._files.text.units import find_unit, split_heading

_KEYS = ("samples", "xdimension", "deltax", "x0", "xunitlabel", "yunitlabel")
MARK = r'"?LabVIEW Measurement'
_HEADINGS = re.compile(r'^"?X_Value\b', re.MULTILINE)
_NEXT_HEADER = re.compile(r'^"?(?:Channels|Notes|Test_|UUT_|\*\*\*Start_Special)', re.MULTILINE)

_Block = tuple[TextTable, list[TextTrace]]


def read_lvm(text: str) -> WaveformFile:
    blocks = list(_blocks(text))
    # A block is None where the file ends before its first whole row.
    whole = [block for block in blocks if block]
    if not whole:
        raise damaged("the file ends within its first block")
    table, traces = whole[0]
    points, cut = max(trace.stated.points or 0 for trace in traces), len(whole) < len(blocks)
    warnings: list[Finding] = []
    if len(blocks) > 1:
        if len(whole[-1][0].lines) < points and not cut:
            whole, cut = whole[:-1], True
        table, traces = _joined(whole, points)
    elif len(table.lines) > points:
        times = traces[0].time_columns
        if points < FEWEST_WRITTEN_POINTS or (
            times and runs_on_evenly(table.take(times)[:, 0], points)
        ):
            traces = [replace(trace, stated=replace(trace.stated, points=None)) for trace in traces]
        elif rest := len(table.lines) % points:
            table, cut = (
                replace(table, values=table.values[:-rest], lines=table.lines[:-rest]),
                True,
            )
    if cut:
        warnings += last_event_cut(len(table.lines) // max(points, 1), cut=True)
    return read_traces("LabVIEW .lvm", table, traces, warnings)


def _blocks(text: str) -> Iterator[_Block | None]:
    start, line = 0, 1
    while start < len(text):
        headings = _HEADINGS.search(text, start)
        if not ROW_OF_NUMBERS.search(text, headings.end() if headings else start):
            yield None
            return
        if headings is None:
            raise malformed(f"the numbers after line {line} have no row 'X_Value': restore it")
        head = Head(text, headings.start(), start)
        following = _NEXT_HEADER.search(text, head.end)
        stop = following.start() if following else len(text)
        rows, traces = text[head.end : stop], _traces(head)
        # What the loss of a cut row leaves incomplete shows in the counts.
        if ends_within_row(rows, head.dialect):
            rows = rows[: rows.rfind("\n") + 1]
        if not rows:
            yield None
            return
        line += text.count("\n", start, head.end)
        columns = sorted({i for trace in traces for i in (*trace.columns, *trace.time_columns)})
        yield TableBody(head.dialect, columns, None, ()).read(rows, 0, line), traces
        start, line = stop, line + rows.count("\n")


def _traces(head: Head) -> list[TextTrace]:
    """A header's cells stand above the channel that they describe."""
    names, traces, time_column = head.row("xvalue"), [], 0
    for column, name in enumerate(names):
        own = {key: [*head.row(key)[column:], ""][0] for key in _KEYS}
        if name == "X_Value":
            time_column = column
        elif name not in ("", "Comment") and own["samples"] != "0":
            if own["xdimension"] not in ("", "Time"):
                raise unsupported(f"{name!r} against {own['xdimension']}", "save it against time")
            stated = Stated(
                stated_interval(own["deltax"]),
                [stated_number(own["x0"]) or 0.0],
                stated_count(own["samples"]),
                time_unit=own["xunitlabel"] or "s",
                dt_rounding_s=rounding(own["deltax"]),
            )
            # LabVIEW gives a plain array the interval 1, and counts its rows as if in seconds.
            stated = replace(stated, dt_s=None, time_unit="") if stated.dt_s == 1 else stated
            times = [time_column] if time_column in head.numeric else []
            unit = own["yunitlabel"] or split_heading(name)[1]
            traces.append(
                TextTrace(
                    name,
                    [column],
                    times,
                    unit if own["yunitlabel"] or find_unit(unit) else "",
                    stated,
                )
            )
    listed = [name for name in names if name not in ("", "Comment", "X_Value")]
    if not traces or stated_count(head.each(1, "channels")[0]) not in (None, len(listed)):
        raise malformed(
            f"the header's count of channels does not fit the headings {listed}: restore them"
        )
    return traces


def _joined(blocks: list[_Block], points: int) -> _Block:
    """Blocks with headers of their own, as shots."""
    if not blocks:
        raise damaged("the file ends within its first block")
    first, traces = blocks[0]

    def set_up(traces: list[TextTrace]) -> list[object]:
        return [(t.name, t.unit, t.time_columns, t.stated.dt_s, t.stated.points) for t in traces]

    for table, own in blocks:
        if set_up(own) != set_up(traces) or len(table.lines) != points:
            raise malformed(
                f"the block from line {table.lines[0]} does not have the first block's channels, "
                f"interval and {points} rows: check that the file is whole and of one set-up"
            )
    values = np.concatenate([table.values for table, _ in blocks])
    lines = np.concatenate([table.lines for table, _ in blocks])
    starts_s = np.transpose([[trace.stated.starts_s[0] for trace in own] for _, own in blocks])
    return replace(first, values=values, lines=lines), [
        replace(trace, stated=replace(trace.stated, shots=len(blocks), starts_s=own))
        for trace, own in zip(traces, starts_s.tolist(), strict=True)
    ]
