"""Numbers and messages as the window words them."""

import re
from dataclasses import dataclass
from typing import Any

from scipy import constants

from apdbench._live import SCOPE_SETTINGS
from apdbench.analysis._core import (
    METHODS,
    Calibration,
    DesignRequest,
    Facts,
    Scene,
    as_finding,
    format_measured,
    format_quantity,
    settings_of,
)

NOTHING = "–"
METHOD_NAMES: dict[str, str] = {method: method.replace("-", " ").capitalize() for method in METHODS}
#: Where a setting's label is too long for a panel, or its value shows no unit.
OWN_LABELS = {"pfa": "False alarms", "level": "Light (× cal.)", "points": "Record (points)"}
#: The field that stands for each of the library's settings.
_FIELD_NAMES = {"dt_s": "Sample interval", "split": "Split", "driver": "Driver"} | {
    name: OWN_LABELS.get(name, setting.label)
    for name, setting in (
        SCOPE_SETTINGS | settings_of(Facts) | settings_of(DesignRequest) | settings_of(Scene)
    ).items()
}


@dataclass(frozen=True)
class DelayScale:
    """Delays shown as time, or as range. ``zero`` is taken off, in ``unit``."""

    name: str
    unit: str
    per_second: float
    zero: float = 0.0
    remark: str = ""

    def place(self, delay_s: Any) -> Any:
        """Of a delay or an array of them. A difference of delays only takes ``per_second``."""
        return delay_s * self.per_second - self.zero

    def text(self, value_s: float | None, stderr_s: float | None = None, digits: int = 3) -> str:
        if value_s is None:
            return NOTHING
        if stderr_s is None:
            return format_quantity(value_s * self.per_second, self.unit, digits)
        return format_measured(value_s * self.per_second, stderr_s * self.per_second, self.unit)


TIME = DelayScale("Delay", "s", 1.0)


def range_scale(index: float, zero_m: float) -> DelayScale:
    """Light goes out and back, through a medium of this group index."""
    told = [f"n = {index:g}"] * (index != 1) + [f"less {format_quantity(zero_m, 'm')}"] * (
        zero_m != 0
    )
    return DelayScale("Range", "m", constants.c / (2 * index), zero_m, ", ".join(told))


def counted(number: int, thing: str = "shot") -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def calibration_name(calibration: Calibration) -> str:
    return "simulated calibration" if calibration.simulated else "calibration"


def delay_label(from_reference: bool) -> str:
    return f"Delay after the {'reference' if from_reference else 'trigger'}"


def sentence(message: str) -> str:
    """A library message with a capital, and the name of the field that would cure it."""
    if field := _FIELD_NAMES.get(as_finding(message).setting or ""):
        message = f"{message} (under “{field}”)"
    first_word = message.partition(" ")[0]
    # A file's name or a Greek symbol keeps its case.
    return message[0].upper() + message[1:] if re.fullmatch("[a-z]+", first_word) else message
