"""LeCroy .trc."""

from apdbench.instrument._files._binary import Binary
from apdbench.instrument._files._channel import Channel, WaveformFile
from apdbench.instrument._wavedesc import decode_waveform


def read_trc(source: Binary) -> WaveformFile:
    shots = decode_waveform(source.read(0, source.size, "the waveform"))
    return WaveformFile("LeCroy .trc", [Channel.of(shots.channel or "1", shots)])
