"""A command with a place for one number. The user's text is never used as a format string."""

import re
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from apdbench.analysis._core import InputError

_PLACE = re.compile(r"([^{}]*)\{value(?::\.(\d)f)?\}([^{}]*)")
# Text that an instrument would read as a part of the number.
_JOINS_BEFORE, _JOINS_AFTER = re.compile(r"[\d.+-]$"), re.compile(r"[\d.]|\s*[eE][+-]?\d")


def exact(value: float) -> Decimal:
    """The number as it was typed, so that sums and comparisons carry no rounding."""
    return Decimal(repr(float(value)))


@dataclass(frozen=True)
class Template:
    """``unit`` is the size of the instrument's unit, and ``decimals`` the digits that it takes."""

    before: str
    after: str = ""
    decimals: int | None = None
    unit: Decimal = Decimal(1)

    @classmethod
    def parse(cls, text: str, unit: float = 1.0) -> "Template":
        match = _PLACE.fullmatch(text)
        if match is None:
            raise InputError(
                f"{text!r} must hold {{value}} once, or {{value:.2f}} for two decimals, and no "
                "other braces"
            )
        before, decimals, after = match.groups()
        if _JOINS_BEFORE.search(before) or _JOINS_AFTER.match(after):
            raise InputError(
                f"the text beside {{value}} in {text!r} would change the number: put a space "
                "there, or use instrument_unit"
            )
        return cls(before, after, None if decimals is None else int(decimals), exact(unit))

    @property
    def resolution(self) -> Decimal:
        """The step between the numbers that can be written, or 0."""
        return Decimal(0) if self.decimals is None else abs(self.unit).scaleb(-self.decimals)

    def rounded(self, value: Decimal, *, towards: Decimal) -> Decimal:
        if not self.resolution:
            return value
        rounding = ROUND_CEILING if towards > value else ROUND_FLOOR
        return (value / self.resolution).to_integral_value(rounding) * self.resolution

    def fill(self, value: Decimal) -> str:
        number = (value / self.unit).normalize() + 0  # The sum turns -0 into 0.
        digits = "f" if self.decimals is None else f".{self.decimals}f"
        return f"{self.before}{number:{digits}}{self.after}"
