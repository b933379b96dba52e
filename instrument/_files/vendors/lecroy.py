"""LeCroy .trc."""

from apdbench.instrument._drivers import decode_waveform
from apdbench.instrument._files.binary import Binary
from apdbench.instrument._files.channel import Channel, WaveformFile


def read_trc(source: Binary) -> WaveformFile:
    shots = decode_waveform(source.read(0, source.size, "the waveform"))
    return WaveformFile("LeCroy .trc", [Channel.of(shots.channel or "1", shots)])
