"""Units as column headings spell them."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple


class ColumnUnit(NamedTuple):
    base: str
    factor: float


# Case is ignored: nobody measures a pulse in megaseconds or megavolts.
_PREFIXES = {
    1e3: "k kilo к",
    1e-3: "m milli mili м милли 毫 ミリ",
    1e-6: "u μ micro mikro мк микро 微 マイクロ",
    1e-9: "n nano н нано 纳 納 奈 ナノ",
    1e-12: "p pico piko п пико 皮 ピコ",
    1e-15: "f femto",
}
_BASES = {
    "s": "s sec secs sek seg second seconds seconde secondes seconden secondi secondo sekunde "
    "sekunden sekunder sekund sekundy segundo segundos с сек секунда секунды 秒 초",
    "V": "v volt volts voltio voltios в вольт 伏 伏特 ボルト",
    "A": "a amp amps ampere amperes ampère ampères amperio amperios а ампер 安 安培",
}
_UNITS = {
    prefix + name: ColumnUnit(base, factor)
    for base, names in _BASES.items()
    for name in names.split()
    for factor, prefixes in (*_PREFIXES.items(), (1.0, ""))
    for prefix in prefixes.split() or [""]
}
_UNSCALED = {"counts": "counts count adc adu lsb codes", "samples": "samples sequence points pts"}
_UNITS |= {name: ColumnUnit(base, 1.0) for base in _UNSCALED for name in _UNSCALED[base].split()}
# A file does not name its code page, but in only one of them will a unit make sense.
_CODE_PAGES = ("cp1251", "cp932", "gbk", "cp850", "cp1253")
_BRACKETED = re.compile(r"(.*?)\s*[(\[{<]\s*(?:in\s+)?([^()\[\]{}<>]*?)\s*[)\]}>]\s*:?")
_MARKED = re.compile(r"(.*?)\s*(?:(?:^|\s)(?:in|en|em|в)\s|[/,:])\s*(\S+)", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.*)[ _.-](\S+)|(CH\d)([a-zμ]?V)", re.IGNORECASE)


def _spellings(text: str) -> Iterator[str]:
    yield text
    for code_page in () if text.isascii() else _CODE_PAGES:
        with suppress(UnicodeError):
            yield text.encode("cp1252").decode(code_page)


def find_unit(text: str) -> ColumnUnit | None:
    folded = (unicodedata.normalize("NFKC", word).casefold() for word in _spellings(text))
    words = (word.replace(" ", "").strip(".") for word in folded)
    return next((_UNITS[word] for word in words if word in _UNITS), None)


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit of "Time (ms)", "C1 in V", "t/ns", "apd_mV" or "Volt".

    What stands in brackets is returned as the unit, known or not.
    """
    readings = [_split(spelling) for spelling in _spellings(heading[:200])]
    return next((reading for reading in readings if find_unit(reading[1])), readings[0])


def _split(heading: str) -> tuple[str, str]:
    heading = heading.translate(str.maketrans("（）［］", "()[]"))
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2]
    if heading.upper() != "A" and find_unit(heading):
        return "", heading
    if (match := _MARKED.fullmatch(heading)) and find_unit(match[2]):
        return match[1], match[2]
    if match := _SUFFIXED.fullmatch(heading):
        name, unit = match[1] or match[3] or "", match[2] or match[4]
        # "Channel A" is not in amperes, but a lost prefix, as in "time ?s", is a unit.
        is_letter = unit.upper() == "A" and not re.match(r"(?i)i$|curr|strom", name)
        if (find_unit(unit) and not is_letter) or re.fullmatch(r"[^ -=@-~]{1,2}[sVA]", unit):
            return name, unit
    return heading, ""
