"""Quantities as people type and read them: SI prefixes and units."""

import math
import re
from contextlib import suppress
from decimal import Decimal

from apdbench.analysis._core.errors import InputError

_EXPONENTS = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0}
_EXPONENTS |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
PREFIXES = dict(zip(range(-18, 13, 3), [*"afpnµm", "", *"kMGT"], strict=True))
_SPELLINGS = {
    "Ω": ("Ω", "ohm", "ohms", "Ohm", "Ohms", "V/A"),
    "S/s": ("S/s", "Sa/s", "sps", "Hz"),
    "s": ("s", "sec"),
}
# Where the unit is in the wrong case, the prefix may be too. That leaves only m and M in doubt.
_ANY_CASE = {"p": -12, "n": -9, "u": -6, "μ": -6, "": 0, "k": 3, "g": 9}
_LOOSE_M = {"Hz": {"m": 6, "M": 6}, "S/s": {"m": 6, "M": 6}, "Ω": {"M": 6}}
_LOOK_ALIKES = str.maketrans("\u2212\u00b5\u2126\u00a0\u2009\u202f", "-μΩ   ")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+|\d*,\d+)(?:[eE][+-]?\d{1,4})?)\s*([^,]*)", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BETWEEN_ENDS = re.compile(r"\.{2,3}|[:;…–-]|\bto\b|(?<!\d),|,\s")


def parse_quantity(text: str | float, unit: str = "") -> float:
    """Read "2.5ns", "5k", "0,02" or "400 mhz" as a number in ``unit``. Another unit is an error.

    With no unit, "5 %" is 0.05.
    """
    refusal = f"cannot read {text!r} as a number{f' in {unit}' if unit else ''}"
    if match := _NUMBER.fullmatch(str(text).translate(_LOOK_ALIKES).strip()):
        number, exponent = match[1].replace(",", "."), _suffix_exponent(match[2], unit)
        if _THOUSANDS.fullmatch(match[1]):
            both = f"{number} or {match[1].replace(',', '')}"
            raise InputError(
                f"{refusal}, as the comma may mark decimals or thousands: write {both}"
            )
        if exponent is not None and math.isfinite(value := float(Decimal(number).scaleb(exponent))):
            return value
    examples = f"2.5e-3, 2.5m{unit} or 4 k{unit}"
    raise InputError(f"{refusal}: write it with an optional SI prefix, like {examples}")


def _suffix_exponent(suffix: str, unit: str) -> int | None:
    if suffix == "%" and not unit:
        return -2
    spellings = _SPELLINGS.get(unit, (unit,))
    for spelling in (*spellings, ""):
        # "msps" is lower case throughout, and means megasamples.
        exact = suffix.endswith(spelling) and suffix != "msps"
        if exact and (prefix := suffix.removesuffix(spelling)) in _EXPONENTS:
            return _EXPONENTS[prefix]
    for spelling in (*spellings, "") if unit else ():
        prefix = suffix[: len(suffix) - len(spelling)]
        if suffix.lower().endswith(spelling.lower()) and len(prefix) <= 1:
            return _LOOSE_M.get(unit, {"m": -3}).get(prefix, _ANY_CASE.get(prefix.lower()))
    return None


def parse_span(text: str, unit: str = "s") -> tuple[float, float]:
    """Read "40ns:60ns", "40ns..60ns", "40 to 60 ns" and the like as a start and a stop."""
    cleaned, readings = text.translate(_LOOK_ALIKES).strip(), set()
    for mark in _BETWEEN_ENDS.finditer(cleaned):
        with suppress(InputError):
            readings.add(_ends(cleaned[: mark.start()].strip(), cleaned[mark.end() :], unit))
    if len(readings) != 1:
        raise InputError(
            f"cannot read {text!r} as a span: write START:STOP, like 40n{unit}:60n{unit}"
        )
    start, stop = readings.pop()
    if start > stop:
        raise InputError(
            f"{text!r} starts at {format_quantity(start, unit)}, after it stops at "
            f"{format_quantity(stop, unit)}: give the lower end first, and each with its unit"
        )
    return start, stop


def _ends(first: str, second: str, unit: str) -> tuple[float, float]:
    start, stop = parse_quantity(first, unit), parse_quantity(second, unit)
    # In "40..60ns" the prefix serves both ends; in "4e-8..60ns" and "0.001..2ms" it does not.
    if re.fullmatch(r"[-+\d.,]+", first) and abs(start) > 100 * abs(stop):
        start = parse_quantity(first + re.split(r"[\d.]", second)[-1], unit)
    return start, stop


def format_quantity(value: float, unit: str = "", digits: int = 4) -> str:
    """Write 2.5e-9 with the unit "s" as "2.5 ns"."""
    exponent = _prefix_exponent(float(f"{value:.{digits}g}"), unit)
    number = float(f"{value / 10.0**exponent:.{digits}g}")
    return f"{number:.{max(digits, 6)}g} {PREFIXES[exponent]}{unit}".rstrip()


def format_measured(value: float, stderr: float | None, unit: str = "") -> str:
    """Write a value to the second digit of its standard error, as "92.6 ± 1.5 ps"."""
    shown, error, suffix = _rounded(value, stderr, unit)
    pair = f"({shown} ± {error})" if suffix.startswith("e") else f"{shown} ± {error}"
    return pair + suffix if error else shown


def measured_parts(value: float, stderr: float | None, unit: str = "") -> tuple[str, str]:
    """The same apart, as "92.6 ps" and "1.5 ps". An error that is not known is empty."""
    shown, error, suffix = _rounded(value, stderr, unit)
    return shown + suffix, error + suffix


def _rounded(value: float, stderr: float | None, unit: str) -> tuple[str, str, str]:
    if stderr is None or not (0 < stderr < math.inf) or not math.isfinite(value):
        return format_quantity(value, unit), "", ""
    size = max(abs(value), stderr)
    exponent = _prefix_exponent(size, unit)
    suffix = f" {PREFIXES[exponent]}{unit}"
    if exponent == 0 and not 1e-4 <= size < 1e6:
        exponent = math.floor(math.log10(size))
        suffix = f"e{exponent} {unit}"
    value, stderr = value / 10.0**exponent, stderr / 10.0**exponent
    decimals = min(1 - math.floor(math.log10(stderr)), 9)
    shown, error = (f"{round(x, decimals):.{max(decimals, 0)}f}" for x in (value, stderr))
    return shown, error, suffix.rstrip()


def _prefix_exponent(value: float, unit: str) -> int:
    # A prefix on a squared unit would be squared with it.
    if unit in ("", "%", "dB", "counts") or "²" in unit or value == 0 or not math.isfinite(value):
        return 0
    exponent = 3 * math.floor(math.log10(abs(value)) / 3)
    return exponent if exponent in PREFIXES else 0
