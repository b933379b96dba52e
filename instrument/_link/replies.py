"""Reading the text that instruments send."""

import math
import re

from apdbench.instrument._link.errors import InstrumentError, TransientError
from apdbench.instrument._link.settings import Identity

_ECHO = re.compile(r"[:*]?[A-Za-z][\w:]* +(?=\S)")
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?) ?(MA|[PNUMKG])?(S|V|SA/S|SA|SAMPLE|PTS)?", re.ASCII
)
_PREFIXES = {None: 1.0, "P": 1e-12, "N": 1e-9, "U": 1e-6, "K": 1e3, "MA": 1e6, "G": 1e9}
_SWITCH = {"ON": "1", "OFF": "0"}
# SCPI writes "not a number" and "infinite" as 9.9e37.
_LARGEST = 9e37


def without_echo(reply: str) -> str:
    """Drop the header that a scope may put before the value, as in ``:CH1:SCALE 0.1``."""
    echo = _ECHO.match(reply)
    return reply[echo.end() :] if echo else reply


def to_number(text: str) -> float | None:
    """Read ``1.00E+07``, ``50 NS`` or ``10k``; None for anything else."""
    match = _NUMBER.fullmatch(text.strip().upper())
    if match is None:
        return None
    # A bare M follows a count of points; before a unit it is milli.
    factor = (1e-3 if match[3] in ("S", "V") else 1e6) if match[2] == "M" else _PREFIXES[match[2]]
    value = float(match[1]) * factor
    return value if abs(value) < _LARGEST else None


def number(reply: str, query: str, *, positive: bool = False) -> float:
    value = to_number(reply)
    if value is None or (positive and value <= 0):
        raise unexpected(reply, query)
    return value


def numbers(reply: str, query: str, count: int) -> list[float]:
    """Read exactly ``count`` comma-separated numbers."""
    values = [number(field, query) for field in reply.split(",")]
    if len(values) != count:
        raise unexpected(reply, query)
    return values


def tidy(value: float) -> float:
    """Without the rounding dust of arithmetic on decimal replies, and without a negative zero."""
    return float(f"{value:.12g}") + 0.0


def same_value(first: str, second: str) -> bool:
    if "," in first and first.count(",") == second.count(","):
        return all(map(same_value, first.split(","), second.split(",")))
    first, second = (text.strip().strip('"').upper() for text in (first, second))
    one, other = (to_number(_SWITCH.get(text, text)) for text in (first, second))
    if one is None or other is None:
        return first == second
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-15)


def unexpected(reply: str, query: str) -> TransientError:
    return TransientError(f"the reply to {query} makes no sense: {reply[:80]!r}")


def parse_identity(reply: str) -> Identity:
    if "REMOTE CONTROL INTERFACE" in reply.upper():
        raise InstrumentError(
            f"the scope listens on another interface ({reply!r}). On the scope, open Utilities > "
            "Utilities Setup > Remote and choose TCPIP (VICP) for a VICP:: address, or "
            "LXI (VXI-11) for a TCPIP:: one",
            code="wrong-interface",
        )
    fields = [field.strip() for field in reply.removeprefix("*IDN ").split(",", 3)]
    if len(fields) < 4 or not reply.isprintable() or reply.startswith((">", "#")):
        raise TransientError(
            f"the reply to *IDN? is {reply[:80]!r}, which is no identity (a Telnet or terminal "
            "port does this: use the raw socket)"
        )
    return Identity(*fields)
