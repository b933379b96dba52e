"""Numbers and messages as the window words them."""

import math
import re
from dataclasses import dataclass

from apdbench._live import LEAST_PROBABILITY, RANGE_M_PER_S
from apdbench.analysis._core import format_measured, format_quantity

NOTHING = "–"
METHOD_NAMES = {
    "optimal": "Optimal",
    "matched": "Matched",
    "optical-matched": "Optical matched",
    "constant-fraction": "Constant fraction",
    "leading-edge": "Leading edge",
}
# The library's messages name the command line's options.
_FIELDS = {
    r"with --dt, such as --dt (\S+) \(dt_s in Python\)": r"under “Sample interval”, such as \1",
    r"leave out --dt": "empty “Sample interval”",
    r"calibrate with --reference, or process with --reference none": (
        "calibrate again, or set “Reference” to None"
    ),
    r"with --channel or --reference": "under “APD” or “Reference”",
    r", or overwrite with --force": "",
}


@dataclass(frozen=True)
class DelayScale:
    """Delays shown as time, or as range."""

    name: str
    unit: str
    per_second: float

    def text(self, value_s: float | None, stderr_s: float | None = None, digits: int = 3) -> str:
        if value_s is None:
            return NOTHING
        if stderr_s is None:
            return format_quantity(value_s * self.per_second, self.unit, digits)
        return format_measured(value_s * self.per_second, stderr_s * self.per_second, self.unit)


TIME, RANGE = DelayScale("Delay", "s", 1.0), DelayScale("Range c·t/2", "m", RANGE_M_PER_S)


def delay_label(from_reference: bool) -> str:
    return f"Delay after the {'reference' if from_reference else 'trigger'}"


def percent(share: float, shots: int) -> str:
    """With digits enough for one shot, so that 100 % and 0 % mean all and none."""
    if share in (0, 1):
        return f"{100 * share:.0f} %"
    nearest_end = min(share, 1 - share)
    decimals = max(1 if shots > 100 else 0, math.ceil(-math.log10(100 * nearest_end)))
    return f"{100 * share:.{decimals}f} %"


def probability(value: float) -> str:
    return f"< {LEAST_PROBABILITY:g}" if value < LEAST_PROBABILITY else f"{value:.2g}"


def sentence(message: str) -> str:
    """A library message, made fit for the window."""
    for pattern, field in _FIELDS.items():
        message = re.sub(pattern, field, message)
    first_word = message.partition(" ")[0]
    # A file's name or a Greek symbol keeps its case.
    return message[0].upper() + message[1:] if re.fullmatch("[a-z]+", first_word) else message
