from .server import BenchServer as BenchServer
