"""Synthetic batches for recordings, and a capture that can be killed."""

import sys

import numpy as np

from apdbench._cli import main
from apdbench.analysis._core.shots import Shots


def batch(number, shots=3, points=20):
    """Known shots that use every field. The scale changes with every second batch."""
    codes = (np.arange(shots * points).reshape(shots, points) + 7 * number) % 251 - 125
    return Shots(
        codes.astype(np.int8),
        4e-10,
        t0_s=-1e-9,
        scale=0.001 * (1 + number // 2),
        offset=0.25,
        channel="CH1",
        clip_codes=(-127, 127),
        start_offsets_s=1e-13 * (np.arange(shots) + 1),
        timestamps_s=number + 1e-3 * np.arange(shots),
        lengths=points - 1 - np.arange(shots) % 2,
        reference=Shots((100 * codes[:, :10]).astype(np.int16), 8e-10, unit="A", channel="CH2"),
        settings={"identity": "Synthetic, 50 Ω", "range_v": 0.256 * (1 + number // 2)},
    )


class _Lines:
    encoding = "utf-8"

    def __init__(self, connection):
        self.write = connection.send

    def flush(self):
        pass

    def isatty(self):
        return False


def capture(path, shots, connection):
    sys.stderr = _Lines(connection)
    words = "capture sim:keysight --reference 2 --points 250 --start -20ns --seed 3 --verbose"
    main([*words.split(), "--shots", str(shots), "-o", str(path)])
