"""The names that users choose from. Imports nothing heavy."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

MODELS = ("keysight", "tektronix", "lecroy", "rohde-schwarz", "rigol", "siglent")
#: Other families of the same makers, accepted wherever a model is.
VARIANTS = ("tektronix-dpo", "rigol-ds1000z")
PRESETS = ("silicon", "ingaas", "hgcdte", "pin")


class Fault(NamedTuple):
    """A misbehaviour. A lasting one holds until cleared; the others strike once."""

    description: str
    models: tuple[str, ...]
    lasting: bool


def _fault(description: str, *makers: str, lasting: bool = False) -> Fault:
    models = tuple(m for m in MODELS + VARIANTS if not makers or m.startswith(makers))
    return Fault(description, models, lasting)


FAULTS: Mapping[str, Fault] = MappingProxyType(
    {
        "no-trigger": _fault("No trigger comes", lasting=True),
        "link-down": _fault("The link breaks and new connections are refused", lasting=True),
        "connection-reset": _fault("The link breaks halfway through a waveform"),
        "single-client": _fault("A second connection is refused", lasting=True),
        "stall": _fault("A waveform stops halfway, and the rest never comes"),
        "dropped-query": _fault("A waveform query gets no reply"),
        "fast-polling": _fault(
            "A status poll within 1 ms of the last one gets no reply", "siglent", lasting=True
        ),
        "early-done": _fault("A capture is reported done, but its first block is empty"),
        "empty-block": _fault("A capture has an empty block and a zero sample interval"),
        "bad-preamble": _fault("A preamble query answers +0"),
        "stale-record": _fault("An arming command is lost, so the last record is served again"),
        "slow-arm": _fault("After arming, two status polls still show the old state", lasting=True),
        "keeps-running": _fault(
            "Run is pressed during a read-out, so the next read is of another trigger"
        ),
        "linefeed-data": _fault("A block's last sample holds the byte LF", lasting=True),
        "no-terminator": _fault("No LF follows a block", lasting=True),
        "lost-end": _fault("END is missing after a block (in process only)", lasting=True),
        "usb-read-error": _fault("A read of a waveform fails with an I/O error (in process only)"),
        "nul-padding": _fault("NUL bytes follow the LF of a text reply", lasting=True),
        "indefinite-block": _fault("Waveforms come as #0 blocks", "keysight", lasting=True),
        "repeated-segments": _fault(
            "A bulk read repeats one segment for all", "keysight", lasting=True
        ),
        "header-echo": _fault(
            "Replies keep their headers when told not to", "tektronix", "lecroy", lasting=True
        ),
        "wrong-interface": _fault(
            "Every query is answered with a warning about the interface", "lecroy", lasting=True
        ),
        "width-ignored": _fault(
            "The command for the sample width has no effect",
            "keysight",
            "tektronix",
            "lecroy",
            "rigol",
            "siglent",
            lasting=True,
        ),
        "length-in-points": _fault(
            "The header of a 16-bit block counts points, not bytes", "siglent", lasting=True
        ),
        "wrong-scale": _fault("8-bit data come with the 16-bit scale", "siglent", lasting=True),
        "short-page": _fault(
            "A page of data is shorter than asked", "rigol", "siglent", lasting=True
        ),
    }
)
