"""What a capture will take, told from its first batch, before anything is written."""

import shutil
from pathlib import Path

from apdbench.analysis._core import InputError, Shots, format_quantity

# Each channel's row of scale, times and length, in a recording.
_BYTES_BESIDE_A_SHOT = 64
_SPARE_BYTES = 50_000_000


def require_room(first: Shots, shots: int, path: Path) -> int:
    """The bytes that ``shots`` like these take. Raises if the disk of ``path`` cannot hold them."""
    channels = [first] if first.reference is None else [first, first.reference]
    size = shots * sum(each.codes[0].nbytes + _BYTES_BESIDE_A_SHOT for each in channels)
    free = shutil.disk_usage(path.resolve().parent).free
    if size > free - min(size, _SPARE_BYTES):
        raise InputError(
            f"{shots:,} shots of {first.points:,} points take {format_quantity(size, 'B', 3)}, but "
            f"the disk of {path} has {format_quantity(free, 'B', 3)} free: take fewer shots or "
            "points, or choose another disk",
            code="no-room",
        )
    return size
