from .bench_scope import BenchScope as BenchScope
from .built_in import BUILT_IN as BUILT_IN, UNSUPPORTED as UNSUPPORTED
from .driver import Driver as Driver
from .wavedesc import decode_waveform as decode_waveform
