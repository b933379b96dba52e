"""Columns that hold something other than samples."""

import re

import numpy as np

from apdbench.analysis._core import Floats
from apdbench.instrument._files.channel import scope_number
from apdbench.instrument._files.overrange import is_number
from apdbench.instrument._files.text.header import Heading
from apdbench.instrument._files.text.units import find_unit

DIGITAL_NAME = re.compile(r"D\d+(?:-D?\d+)?")
_LABEL_NAME = re.compile(
    r"(?i)(?:.*[ _])?(?:flags?|status|valid|marker|pattern|board|channel|id|no\.?|nr\.?|number|"
    r"index|idx|counter|timetag|timestamp|tag)"
)
# In fewer rows, samples too may rise throughout or take only two values.
_FEWEST_ROWS = 16
_ROWS_JUDGED = 20_000


def other_role(heading: Heading, column: Floats, described: bool) -> str:
    """What a column looks like, if not samples. ``described``: the header states their unit."""
    unit = find_unit(heading.unit)
    if unit is not None:
        return {"s": "times", "samples": "a counter"}.get(unit.base, "")
    named = scope_number(heading.name) is not None
    values = column[is_number(column)]
    if named or (described and not heading.name) or len(values) < _FEWEST_ROWS:
        return ""
    steps, whole = np.diff(values[:_ROWS_JUDGED]), (values == values.round()).all()
    if whole and ((values == values.min()) | (values == values.max())).all():
        return "a flag"
    # A counter may start over, and a clock may count down.
    one_way = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) > 0.9 * len(steps)
    even = one_way and np.mean(abs(steps / (np.median(steps) or 1) - 1) < 0.1) > 0.9
    if even or (steps.min() >= 0 < steps.max() and (np.diff(values) >= 0).all()):
        return "a counter" if whole else "times"
    return "a label" if whole and _LABEL_NAME.fullmatch(heading.name) else ""
