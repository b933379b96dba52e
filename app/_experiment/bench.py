"""A connected bench: the scope, and the shutter if there is one."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from apdbench._storage import PathLike
from apdbench.analysis._core import InputError, Shots, concatenate
from apdbench.instrument._controls import AuxiliaryInstrument
from apdbench.instrument._link import ScopeSettings
from apdbench.instrument._scope import Scope, open_scope

if TYPE_CHECKING:
    from apdbench.sim_backend import SimulatedBench


@dataclass(frozen=True)
class Shutter:
    """A VISA instrument that blocks the beam, and its two commands.

    Attributes:
        settle_s: How long the shutter takes to move.
        error_query: Asked after each command; None for an instrument with no error queue.
    """

    resource: str
    _: KW_ONLY
    open_command: str
    close_command: str
    settle_s: float = 0.0
    error_query: str | None = "SYST:ERR?"


@dataclass(frozen=True)
class Address:
    """Where a bench's instruments are found."""

    resource: str
    visa_library: str
    simulator: SimulatedBench | None = None


def is_simulated(resource: str) -> bool:
    return resource.strip().lower().startswith("sim:")


def simulated_model(resource: str) -> str:
    """The MODEL of ``sim:MODEL``."""
    return resource.partition(":")[2].strip().lower()


@contextmanager
def resolve(
    resource: str | SimulatedBench,
    *,
    preset: PathLike | None = None,
    seed: int | None = None,
    visa_library: str = "",
) -> Iterator[Address]:
    """Turn a RESOURCE into an address. For ``sim:MODEL``, a simulated bench lives meanwhile."""
    with ExitStack() as stack:
        if isinstance(resource, str) and is_simulated(resource):
            model = simulated_model(resource)
            resource = stack.enter_context(simulate(model, preset=preset, seed=seed))
        elif preset is not None or seed is not None:
            raise InputError("a preset or a seed needs sim:MODEL as the resource: leave them out")
        if isinstance(resource, str):
            yield Address(resource.strip(), visa_library)
        else:
            yield Address(resource.scope_resource, resource.visa_library, resource)


def simulate(
    model: str, *, preset: PathLike | None = None, seed: int | None = None, **parameters: Any
) -> SimulatedBench:
    """A simulated bench. The simulator shares no code with us, so its errors are translated."""
    from apdbench.sim_backend import SimulatedBench, SimulationError

    try:
        return SimulatedBench(model, preset=preset or "silicon", seed=seed or 0, **parameters)
    except SimulationError as error:
        raise InputError(str(error)) from error


class Bench:
    """What `connect` returns. Closing it leaves the scope as it was found.

    Attributes:
        scope: The oscilloscope.
        simulator: The simulated bench behind it, or None.
    """

    def __init__(
        self,
        scope: Scope,
        simulator: SimulatedBench | None,
        shutter: tuple[Shutter, AuxiliaryInstrument] | None,
        cleanup: ExitStack,
    ) -> None:
        self.scope = scope
        self.simulator = simulator
        self._shutter = shutter
        self._cleanup = cleanup

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    @property
    def has_shutter(self) -> bool:
        return self._shutter is not None

    def set_shutter(self, *, open: bool) -> None:
        if self._shutter is None:
            raise InputError(
                "this bench has no shutter: block the beam by hand, then capture as usual"
            )
        shutter, instrument = self._shutter
        instrument.write(shutter.open_command if open else shutter.close_command)
        time.sleep(shutter.settle_s)

    def configure(self, **settings: Any) -> ScopeSettings:
        """Set fields of `ScopeSettings` and keep the rest. Returns what the scope accepted."""
        present = self.scope.settings
        channels: dict[str, Any] = {"channel": present.channel, "reference": present.reference}
        return self.scope.configure(ScopeSettings(**(channels | settings)))

    def auto_range(self, *, trigger_timeout_s: float = 5.0) -> ScopeSettings:
        """Fit the vertical ranges to the pulses, with the shutter open."""
        if self.has_shutter:
            self.set_shutter(open=True)
        return self.scope.auto_range(trigger_timeout_s=trigger_timeout_s)

    def stream(
        self,
        shots: int,
        *,
        dark: bool = False,
        trigger_timeout_s: float = 5.0,
        cancel: threading.Event | None = None,
    ) -> Iterator[Shots]:
        """Yield exactly ``shots`` shots in batches, as the scope delivers them.

        A shutter is first opened, or closed for ``dark``, and then left so.
        """
        if not isinstance(shots, Integral) or shots < 1:
            raise InputError(f"shots is {shots!r}: give a whole number from 1")
        if dark or self.has_shutter:
            self.set_shutter(open=not dark)
        missing = int(shots)
        while missing > 0:
            batch = self.scope.acquire(missing, trigger_timeout_s=trigger_timeout_s, cancel=cancel)
            missing -= len(batch)
            yield batch

    def capture(self, shots: int, *, dark: bool = False, trigger_timeout_s: float = 5.0) -> Shots:
        """Take ``shots`` shots into memory. `stream` takes any number."""
        return concatenate([*self.stream(shots, dark=dark, trigger_timeout_s=trigger_timeout_s)])


def connect(
    resource: str | SimulatedBench,
    *,
    preset: PathLike | None = None,
    seed: int | None = None,
    visa_library: str = "",
    timeout_s: float = 5.0,
    shutter: Shutter | None = None,
) -> Bench:
    """Connect to a scope, and adopt its front panel's settings.

    Args:
        resource: A VISA address, ``"sim:MODEL"`` or a `SimulatedBench`.
        preset, seed: The receiver and the random numbers of ``sim:MODEL``.
        visa_library: A PyVISA backend such as "@py"; by default the vendor's, if installed.
        timeout_s: The most that one call loses to faults of the link.
        shutter: Lets ``dark=True`` block the beam. A simulated bench always uses its own.
    """
    with ExitStack() as stack:
        address = stack.enter_context(
            resolve(resource, preset=preset, seed=seed, visa_library=visa_library)
        )
        link: dict[str, Any] = {"visa_library": address.visa_library, "timeout_s": timeout_s}
        scope = stack.enter_context(open_scope(address.resource, **link))
        if address.simulator is not None:
            shutter = Shutter(
                address.simulator.aux_resource, open_command="SHUT OPEN", close_command="SHUT CLOS"
            )
        control = None
        if shutter is not None:
            opened = AuxiliaryInstrument(shutter.resource, error_query=shutter.error_query, **link)
            control = shutter, stack.enter_context(opened)
        return Bench(scope, address.simulator, control, stack.pop_all())
