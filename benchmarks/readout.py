"""Read-out speed on loopback, against bare PyVISA, and the time that faults cost."""

import multiprocessing
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import pyvisa

from apdbench.instrument._link.errors import InstrumentError
from apdbench.instrument._link.exchange import Link
from apdbench.instrument._link.transport import VisaTransport
from apdbench.instrument._scope.open import open_scope
from apdbench.sim_backend import FAULTS, MODELS, SimulatedBench
from benchmarks._harness import Figure, best_times

BLOCK_BYTES, FRAME_BYTES = 20_000_000, 10_000
KINDS = ("random bytes", "baseline at code 10", "one block a frame")
TIMEOUT_S = 2.0


def _reply(kind: str) -> bytes:
    rng = np.random.default_rng(0)
    if kind == "baseline at code 10":
        samples = rng.normal(10, 2, BLOCK_BYTES).round().clip(0).astype(np.uint8).tobytes()
    else:
        samples = rng.bytes(BLOCK_BYTES)
    size = FRAME_BYTES if kind == "one block a frame" else BLOCK_BYTES
    blocks = (b"#8%08d" % size + samples[at : at + size] for at in range(0, BLOCK_BYTES, size))
    return b";".join(blocks) + b"\n"


def _serve(kind: str, pipe: Connection) -> None:
    """Answer each line with the same reply, in a process that shares no interpreter lock."""
    reply = _reply(kind)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        pipe.send((listener.getsockname()[1], len(reply)))
        while True:
            with listener.accept()[0] as client:
                for _ in client.makefile("rb"):
                    client.sendall(reply)


@contextmanager
def _served(kind: str) -> Iterator[tuple[str, int]]:
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.Process(target=_serve, args=(kind, theirs), daemon=True)
    server.start()
    try:
        port, length = ours.recv()
        yield f"TCPIP::127.0.0.1::{port}::SOCKET", length
    finally:
        server.terminate()


def _block_figures(kind: str, repeats: int) -> list[Figure]:
    with _served(kind) as (resource, length):

        def ours() -> None:
            with closing(Link(VisaTransport(resource, "@py"), 10.0)) as link:
                link.connect()
                content = link.query_block("DATA?", size=BLOCK_BYTES, joined=True)
            assert len(content) == BLOCK_BYTES

        def bare() -> None:
            session: Any = pyvisa.ResourceManager("@py").open_resource(resource, timeout=10_000)
            with session:
                session.write("DATA?")
                session.read_bytes(length)

        ours_s, bare_s = best_times(ours, bare, repeats=repeats)
    return [
        Figure(f"Block read-out, {kind}", BLOCK_BYTES / ours_s / 1e6, "MB/s"),
        Figure(f"  against bare read_bytes, {kind}", bare_s / ours_s, "x", at_least=0.8),
    ]


def _shot_rate(model: str, seconds: float) -> Figure:
    with SimulatedBench(model) as bench:
        server = bench.serve()
        with open_scope(server.scope_resource, visa_library=server.visa_library) as scope:
            scope.acquire(2)
            shots, began_s = 0, time.perf_counter()
            while (took_s := time.perf_counter() - began_s) < seconds:
                shots += len(scope.acquire(1000))
    note = "includes the simulator's own work"
    return Figure(f"Shots from the simulated {model} on a socket", shots / took_s, "/s", note=note)


def _fault_cost_s(model: str, fault: str) -> float:
    with SimulatedBench(model) as bench:
        server = bench.serve()
        resource, library = server.scope_resource, server.visa_library
        with open_scope(resource, visa_library=library, timeout_s=TIMEOUT_S) as scope:
            scope.acquire(2)
            bench.inject(fault)
            began_s = time.perf_counter()
            with suppress(InstrumentError):
                scope.acquire(2, trigger_timeout_s=TIMEOUT_S / 2)
            took_s = time.perf_counter() - began_s
            bench.clear_faults(fault)
    return took_s


def run(quick: bool) -> list[Figure]:
    figures = [each for kind in KINDS for each in _block_figures(kind, 3 if quick else 9)]
    figures += [_shot_rate(model, 0.2 if quick else 2.0) for model in MODELS]
    costs_s = {
        f"{fault} on {model}": _fault_cost_s(model, fault)
        for model in (MODELS[:1] if quick else MODELS)
        for fault, facts in FAULTS.items()
        if model in facts.models and "in process only" not in facts.description
    }
    worst = max(costs_s, key=costs_s.__getitem__)
    name = f"Longest of {len(costs_s)} faults, to data or an error, over the timeout"
    return [*figures, Figure(name, costs_s[worst] / TIMEOUT_S, "x", at_most=1, note=worst)]
