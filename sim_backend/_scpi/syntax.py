"""IEEE 488.2 program messages: units, headers, numbers and blocks."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cache

_TEXTS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -141: "Invalid character data",
    -161: "Invalid block data",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}
_TOKEN = re.compile(rb""""[^"\n]*"|'[^'\n]*'|#[1-9]|[;,\n]""")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,3})?)\s*([A-Z/]*)", re.ASCII)
_MULTIPLIERS = {"P": -12, "N": -9, "U": -6, "M": -3, "": 0, "K": 3, "MA": 6, "G": 9}


class ScpiError(Exception):
    """A refused command, by its standard number."""

    def __init__(self, code: int) -> None:
        super().__init__(_TEXTS[code])
        self.code = code


@dataclass(frozen=True)
class MessageUnit:
    """One command or query of a message."""

    header: str
    arguments: tuple[str | bytes, ...]

    def __str__(self) -> str:
        shown = (a if isinstance(a, str) else f"<{len(a)} bytes>" for a in self.arguments)
        return f"{self.header} {','.join(shown)}".rstrip()


def take_message(buffer: bytearray, *, ended: bool) -> list[MessageUnit] | None:
    """Remove the first whole message from ``buffer``. ``ended``: END came with its last byte."""
    units: list[MessageUnit] = []
    pieces: list[str | bytes] = []
    start = position = 0
    block = None
    while True:
        token = _TOKEN.search(buffer, position)
        if token is None and not (ended and buffer):
            return None
        mark = token[0] if token else b"\n"
        stop, position = token.span() if token else (len(buffer), len(buffer))
        if mark.startswith(b"#"):
            digits = int(mark[1:])
            count = buffer[position : position + digits]
            first = position + digits
            if len(count) == digits and count.isdigit():
                if first + int(count) <= len(buffer):
                    block = (stop, bytes(buffer[first : first + int(count)]))
                    position = first + int(count)
                elif not ended:
                    return None
        elif mark in (b";", b",", b"\n"):
            text = buffer[start : block[0] if block else stop].decode("latin-1").strip()
            pieces += text.split(None, 1) if not pieces else [] if block else [text]
            if block:
                pieces.append(block[1])
            start, block = position, None
            if mark != b"," and pieces:
                units.append(MessageUnit(str(pieces[0]), tuple(pieces[1:])))
                pieces = []
            if mark == b"\n":
                del buffer[:position]
                return units


def short_form(spelling: str) -> str:
    return re.sub("[a-z]", "", spelling)


@cache
def spelling_pattern(spelling: str, *, any_length: bool) -> re.Pattern[str]:
    """Match a header or keyword as manuals write it, such as ``TRIGger#[:EDGE]:SOURce``.

    Capitals are the short form, ``#`` is a number and ``|`` separates whole alternatives. With
    ``any_length``, a word may also be cut anywhere between its short and its long form.
    """

    def translate(part: re.Match[str]) -> str:
        text = part[0].upper()
        if not part[0].islower():
            return {"[": "(?:", "]": ")?", "#": r"(\d{0,3})"}.get(text, re.escape(text))
        if any_length:
            return "".join(f"(?:{letter}" for letter in text) + ")?" * len(text)
        return f"(?:{text})?"

    return re.compile(re.sub(r"[a-z]+|[\[\]#*.]", translate, spelling), re.IGNORECASE | re.ASCII)


def parse_number(text: str, unit: str = "") -> float:
    """A decimal number with an optional multiplier and unit. M is milli, and MA is mega."""
    match = _NUMBER.fullmatch(text.upper())
    if not match:
        raise ScpiError(-104)
    multiplier = match[2].removesuffix(unit)
    if multiplier not in _MULTIPLIERS:
        raise ScpiError(-131)
    value = float(Decimal(match[1]).scaleb(_MULTIPLIERS[multiplier]))
    if not math.isfinite(value):
        raise ScpiError(-222)
    return value


def block(payload: bytes, digits: int | None = None) -> bytes:
    """A definite-length block."""
    count = str(len(payload)).zfill(digits or 1)
    return f"#{len(count)}{count}".encode() + payload
