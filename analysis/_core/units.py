"""Quantities as people type and read them: SI prefixes and units."""

import math
import re
from decimal import Decimal

from apdbench.analysis._core.errors import InputError

_EXPONENTS = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0}
_EXPONENTS |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
PREFIXES = dict(zip(range(-18, 13, 3), [*"afpnµm", "", *"kMGT"], strict=True))
_SPELLINGS = {"Ω": ("Ω", "ohm", "ohms", "Ohm", "Ohms", "V/A"), "S/s": ("S/s", "Sa/s", "sps", "Hz")}
_LOOK_ALIKES = str.maketrans("\u2212\u00b5\u2126\u00a0\u2009\u202f", "-μΩ   ")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(.*)", re.ASCII)


def parse_quantity(text: str | float, unit: str = "") -> float:
    """Read "2.5ns", "5k" or "400 MHz" as a number in ``unit``. Another unit is an error.

    With no unit, "5 %" is 0.05.
    """
    cleaned = str(text).translate(_LOOK_ALIKES).strip()
    if match := _NUMBER.fullmatch(cleaned):
        exponent = _suffix_exponent(match[2], unit)
        if exponent is not None and math.isfinite(
            value := float(Decimal(match[1]).scaleb(exponent))
        ):
            return value
    examples = f"2.5e-3, 2.5m{unit} or 4 k{unit}"
    raise InputError(
        f"cannot read {text!r} as a number{f' in {unit}' if unit else ''}: write it with a "
        f"decimal point and an optional SI prefix, like {examples}"
    )


def _suffix_exponent(suffix: str, unit: str) -> int | None:
    if suffix == "%" and not unit:
        return -2
    # Case counts: whoever types "400mhz" does not mean millihertz.
    for spelling in (*_SPELLINGS.get(unit, (unit,)), ""):
        if suffix.endswith(spelling) and (prefix := suffix.removesuffix(spelling)) in _EXPONENTS:
            return _EXPONENTS[prefix]
    return None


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
