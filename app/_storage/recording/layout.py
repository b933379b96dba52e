"""The names and types in a recording, as docs/file-formats.md gives them."""

import numpy as np

FORMAT = "apdbench recording"
VERSION = 1
ROLES = ("signal", "reference")

SHOT_ROW = np.dtype(
    [
        ("scale", "<f8"),
        ("offset", "<f8"),
        ("t0_s", "<f8"),
        ("clip_low", "<f8"),
        ("clip_high", "<f8"),
        ("start_offset_s", "<f8"),
        ("timestamp_s", "<f8"),
        ("length", "<u4"),
        ("settings", "<u4"),
    ]
)
SAME_IN_A_BATCH = ("scale", "offset", "clip_low", "clip_high", "settings")
