"""LeCroy .trc."""

from apdbench.instrument._drivers import decode_waveform
from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import SHOTS_FIELDS, Channel, WaveformFile


def read_trc(source: Binary) -> WaveformFile:
    shots = decode_waveform(source.read(0, source.size, "the waveform"))
    shared = {name: getattr(shots, name) for name in SHOTS_FIELDS}
    channel = Channel(shots.channel or "1", shots.codes, shots.dt_s, **shared)
    return WaveformFile("LeCroy .trc", [channel])
