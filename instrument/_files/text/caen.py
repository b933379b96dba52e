"""The text that CAEN's WaveDump and CoMPASS write. It is often huge, so it stays on disk."""

import io
import re
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import BinaryIO

import numpy as np

from apdbench.analysis._core import Floats, Integers
from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import WaveformFile
from apdbench.instrument._files.decoding import decode_text, unicode_encoding
from apdbench.instrument._files.events import EventIndex
from apdbench.instrument._files.problems import blaming, malformed, too_large

WAVEDUMP_MARK = r"Record Length: *\d+\s+BoardID:"
# The later files of a run have no headings.
COMPASS_MARK = r'(?i:"?BOARD\W+CHANNEL\W+TIMETAG)|(?:\d+;){3}(?:[\d.E+-]+;){0,3}0x[\dA-Fa-f]+;'

_EVENT_START = b"Record Length"
_EVENT_HEADER = re.compile(rb": *(\d{1,9})\s+((?:[A-Z][^\n]*\n\s*){0,20})")
_LONGEST_EVENT, _PIECE_BYTES = 2**26, 2**18

_Open = Callable[[], BinaryIO]


def _opener(source: Binary) -> _Open:
    """Text that was saved again in another encoding has to be decoded whole."""
    if unicode_encoding(source.head) in (None, "utf-8") and b"\n" in source.head:
        return lambda: source.path.open("rb")
    return partial(io.BytesIO, decode_text(source.read(0, source.size, "the text")).encode())


def _pieces(file: BinaryIO, separator: bytes) -> Iterator[tuple[int, bytes, bool]]:
    """What stands between separators: where it begins, its bytes, and whether it is the last."""
    at, rest = 0, b""
    while more := file.read(_PIECE_BYTES):
        *whole, rest = (rest + more).split(separator)
        for piece in whole:
            yield at, piece, False
            at += len(piece) + len(separator)
        if len(rest) > _LONGEST_EVENT:
            raise too_large(f"an event is over {_LONGEST_EVENT >> 20} MiB long: save it as binary")
    yield at, rest.rstrip(b"\0\x1a"), True


def _ends_within_number(cells: Sequence[bytes]) -> bool:
    """Whether the last number of a file with no last line end is shorter than those before."""
    return len(cells) < 2 or len(cells[-1]) < max(map(len, cells[-16:]))


def _numbers(cells: Sequence[bytes], points: int, at: int) -> Floats:
    try:
        return np.array(cells, np.float64).reshape(points)
    except ValueError as error:
        raise malformed(
            f"the event at byte {at} does not hold {points} numbers ({str(error)[:80]}): mend it"
        ) from None


def read_wavedump(source: Binary) -> WaveformFile:
    """Each event is some lines of "key: value", and then one sample a line."""
    reopen, index, ends = _opener(source), EventIndex(), array("q")
    name, cut = "", False
    with reopen() as file:
        pieces = _pieces(file, _EVENT_START)
        next(pieces)
        for at, event, is_last in pieces:
            header = _EVENT_HEADER.match(event)
            body, points = (event[header.end() :], int(header[1])) if header else (b"", -1)
            if is_last or body.count(b"\n") != points:
                cells = body.split()
                # The file may end within the next event's first words.
                while is_last and cells and cells[-1] in _EVENT_START:
                    cells, body, cut = cells[:-1], body[: body.rindex(cells[-1])], True
                open_ended = len(cells) == points and not body[-1:].isspace()
                if is_last and (
                    not header or len(cells) < points or (open_ended and _ends_within_number(cells))
                ):
                    cut = True
                    break
                if len(cells) != points:
                    raise malformed(
                        f"the event at byte {at} has {len(cells)} samples, which is not its "
                        "'Record Length': mend or remove it"
                    )
            assert header is not None
            stated = dict(
                re.findall(r"(?m)^([A-Za-z ]+): *(\w{1,18})", header[2].decode("latin-1"))
            )
            own = stated.get("Channel", "0")
            # An x742 names its trigger input in the first event only.
            if not name.startswith("TR_"):
                own = f"CH{own}" if own.isdecimal() else own
                if name not in ("", own):
                    raise malformed(
                        f"the event at byte {at} is of {own}, and the first of {name}: "
                        "save each channel to its own file"
                    )
                name = own
            board, number = (
                int(n) if (n := stated.get(key, "")).isdecimal() else 0
                for key in ("BoardID", "Event Number")
            )
            index.add(board, name, number, points, at + header.end())
            ends.append(at + header.end() + len(body))

    def fetch(offsets: Integers, points: int) -> Floats:
        block = np.empty((len(offsets), points))
        with blaming(source.path), reopen() as file:
            for row, at in zip(block, offsets.tolist(), strict=True):
                file.seek(at)
                body = file.read(ends[bisect_right(ends, at)] - at)
                row[:] = _numbers(body.replace(b",", b".").split(), points, at)
        return block

    return index.as_file("CAEN WaveDump text", fetch, cut=cut)


def read_compass(source: Binary) -> WaveformFile:
    """Each line is an event: board, channel, time, energies and flags, and then the samples."""
    reopen, index, cut = _opener(source), EventIndex(), False
    delimiter, fields = b";", 0

    def cells(line: bytes) -> list[bytes]:
        return (
            line.replace(b'"', b"")
            .strip(b"\xef\xbb\xbf\0\x1a\r\n \t" + delimiter)
            .split(delimiter, fields or -1)
        )

    with reopen() as file:
        for number, (at, line, is_last) in enumerate(_pieces(file, b"\n"), 1):
            if headed := re.match(rb'(?i)\W*BOARD"?(\W)', line):
                delimiter, fields = headed[1], 0
                names = [name.strip().upper() for name in cells(line)]
                fields = names.index(b"SAMPLES") if b"SAMPLES" in names else len(names)
                cut = is_last
                continue
            if not fields and re.match(COMPASS_MARK.encode(), line):
                fields = _unheaded_fields(cells(line))
            if not fields or not any(row := cells(line)):
                continue
            points = row[fields].count(delimiter) + 1 if len(row) > fields else 0
            if is_last and (
                not index.has_length(points) or _ends_within_number(row[-1].split(delimiter))
            ):
                cut = True
                break
            try:
                board, channel, time_ps = (
                    int(float(c.replace(b",", b"."))) if not c.isdigit() else int(c)
                    for c in row[:3]
                )
            except (ValueError, OverflowError):
                raise malformed(
                    f"line {number} begins with no board, channel and time: mend or remove it"
                ) from None
            index.add(board, f"CH{channel}", time_ps, points, at)

    def fetch(offsets: Integers, points: int) -> Floats:
        block = np.empty((len(offsets), points))
        with blaming(source.path), reopen() as file:
            for row, at in zip(block, offsets.tolist(), strict=True):
                file.seek(at)
                row[:] = _numbers(
                    cells(file.readline(_LONGEST_EVENT))[-1].split(delimiter), points, at
                )
        return block

    return index.as_file("CAEN CoMPASS CSV", fetch, cut=cut)


def _unheaded_fields(row: Sequence[bytes]) -> int:
    """The flags are in hexadecimal. From version 2 the probe code follows: 1 for the input."""
    flags = next(i for i, cell in enumerate(row) if cell.startswith(b"0x"))
    return flags + (2 if row[flags + 1 : flags + 2] == [b"1"] else 1)
