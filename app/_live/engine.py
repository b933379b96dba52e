"""Everything that the window can ask for. No call waits: the outcome appears in `Engine.state`."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apdbench._experiment import simulator_errors
from apdbench._live.forecasts import forecast
from apdbench._live.simulator import first_calibration
from apdbench._live.source_thread import SourceThread
from apdbench._live.sources import CalibrationRequest, FileRequest, ScopeRequest
from apdbench._live.state import State, Store, Task
from apdbench._present import COMPARED
from apdbench._storage import load_calibration
from apdbench.analysis._core import Calibration, InputError
from apdbench.analysis._kernel import process
from apdbench.analysis._measurement import Plan, make_plan
from apdbench.instrument._link import CancelledError, list_resources

if TYPE_CHECKING:
    from apdbench.sim_backend import SimulatedBench


class Engine:
    def __init__(self) -> None:
        self._store = Store()
        self.notify, self.dismiss = self._store.notify, self._store.dismiss
        self.report = self._store.report
        self._source_thread = SourceThread(self._store)
        # One thread each, so that a report holds up neither a design nor a simulator's knob.
        self._designer = ThreadPoolExecutor(1, "apdbench-design")
        self._writer = ThreadPoolExecutor(1, "apdbench-files")
        self._knobs = ThreadPoolExecutor(1, "apdbench-simulator")
        self._closer = threading.Thread(target=self._shut_down, name="apdbench-close")
        self._adjustments: dict[str, Any] = {}
        self._closing = False

    @property
    def state(self) -> State:
        return self._store.state

    def open(self, request: ScopeRequest | FileRequest, *, calibrate: bool = False) -> None:
        """Close the present source and run this one. ``calibrate`` is for a simulated bench."""

        def job() -> None:
            self._source_thread.open(request)
            if calibrate:
                self._calibrate(first_calibration(self._source_thread.scope.info()))

        is_file = isinstance(request, FileRequest)
        self._source_thread.cancel()
        self._source_thread.submit(job, Task("Opening the files" if is_file else "Connecting"))

    def disconnect(self) -> None:
        self._source_thread.cancel()
        self._source_thread.submit(self._source_thread.close, Task("Closing the source"))

    def discover(self, visa_library: str) -> None:
        """Ask VISA for instruments, which may broadcast on the local network."""

        def job() -> None:
            found = list_resources(visa_library)
            self._store.update(discovered=found)
            advice = "pick one from the address list" if found else "type the scope's address"
            self.notify("source", "info", f"Instruments found: {len(found)}. Now {advice}")

        self._source_thread.submit(job, Task("Searching for instruments"))

    def configure(self, **settings: Any) -> None:
        """Set fields of `ScopeSettings`."""

        def job() -> None:
            bench = self._source_thread.scope.bench
            channel = bench.scope.settings.channel
            if bench.configure(**settings).channel != channel:
                self._store.set_calibration_aside()
            self._store.restart()

        self._source_thread.submit(job, Task("Setting the scope"))

    def auto_range(self) -> None:
        def job() -> None:
            self._source_thread.scope.bench.scope.auto_range(
                cancel=self._source_thread.operator.cancel
            )
            self._store.restart()

        self._source_thread.submit(job, Task("Fitting the ranges to the pulses", cancellable=True))

    def set_pace(self, **changes: Any) -> None:
        """Set fields of `Pace`."""
        with self._store.lock:
            self._store.update(pace=replace(self.state.pace, **changes))

    def run(self) -> None:
        def job() -> None:
            self._store.dismiss("source")
            if self.state.ended:
                self._store.restart()
            self._store.update(running=self._source_thread.source is not None)

        self._source_thread.submit(job, urgent=False)

    def stop(self) -> None:
        """Stop taking shots, which also ends a recording."""
        self._source_thread.submit(self._source_thread.stop)

    def clear(self) -> None:
        self._store.restart()

    def record(self, path: Path, *, notes: str = "", force: bool = False) -> None:
        self._source_thread.submit(lambda: self._source_thread.start_recording(path, notes, force))

    def stop_recording(self) -> None:
        self._source_thread.submit(self._source_thread.stop_recording)

    def calibrate(self, request: CalibrationRequest) -> None:
        self._source_thread.submit(lambda: self._calibrate(request), Task("Calibrating"))

    def answer(self, go_on: bool) -> None:
        """Reply to a `Task` that waits: go on, or skip its step."""
        self._source_thread.operator.answers.put(go_on)

    def cancel(self) -> None:
        self._source_thread.cancel()

    def load_calibration(self, path: Path) -> None:
        def job() -> None:
            self._store.dismiss("calibration")
            with self._store.reporting("calibration"):
                self.use_calibration(load_calibration(path))

        # In turn with the source's jobs, so that files opened just before do not set it aside.
        self._source_thread.submit(job, urgent=self.state.stalled)

    def use_calibration(self, calibration: Calibration) -> None:
        self._redesign(calibration=calibration, set_aside=None)

    def design(self, **changes: Any) -> None:
        """Set fields of `DesignRequest`."""
        with self._store.lock, self._store.reporting("design"):
            self._store.dismiss("design")
            if (request := replace(self.state.request, **changes)) != self.state.request:
                self._redesign(request=request)

    def forecast(self, plan: Plan) -> None:
        """Work out `State.forecasts`, which takes seconds and is wanted only when on show."""

        def check() -> None:
            if self.state.plan is not plan or self._closing:
                raise CancelledError("another design is in use")

        def job() -> None:
            with self._store.reporting("design"):
                check()
                for forecasts in forecast(plan):
                    with self._store.lock:
                        check()
                        self._store.update(forecasts=forecasts)

        if not self._closing:
            self._designer.submit(job)

    def adjust_simulator(self, **parameters: Any) -> None:
        def turn(simulator: "SimulatedBench") -> None:
            # A dragged slider sends values faster than they are taken, so only the last counts.
            with self._store.lock:
                latest, self._adjustments = self._adjustments, {}
            if latest:
                simulator.update(**latest)

        with self._store.lock:
            self._adjustments |= parameters
        self._turn_knob(turn)

    def inject_fault(self, name: str) -> None:
        self._turn_knob(lambda simulator: simulator.inject(name))

    def clear_faults(self) -> None:
        self._turn_knob(lambda simulator: simulator.clear_faults())

    def write(self, path: Path, job: Callable[[], object], *, remark: str = "") -> None:
        """Run a job that writes ``path``. Closing waits for it."""

        def write_file() -> None:
            with self._store.reporting("file"):
                job()
                self.notify("file", "info", f"Saved {path}{remark}")
            with self._store.lock:
                self._store.update(writing=self.state.writing[1:])

        with self._store.lock:
            self._store.dismiss("file")
            self._store.update(writing=(*self.state.writing, path.name))
            self._writer.submit(write_file)

    def close(self) -> None:
        """Begin to finish the recording, restore the scope and end the threads."""
        with self._store.lock:
            if not self._closing:
                self._closing = True
                self._store.update(notices={})
                self.notify("closing", "info", "Closing: finishing files and restoring the scope…")
                self._source_thread.finish()
                self._closer.start()

    def wait_closed(self, timeout_s: float | None = None) -> bool:
        """After `close`. The errors in `State.notices` are then those of closing."""
        self._closer.join(timeout_s)
        return not self._closer.is_alive()

    def _shut_down(self) -> None:
        self._source_thread.thread.join()
        for pool in (self._knobs, self._writer, self._designer):
            pool.shutdown()

    def _calibrate(self, request: CalibrationRequest) -> None:
        if (source := self._source_thread.source) is None:
            raise InputError("there are no shots to calibrate on: connect, or open files")
        if self.state.recording is not None:
            raise InputError("dark shots would enter the recording: stop it, then calibrate")
        self._store.restart(calibrating=True)
        try:
            self.use_calibration(source.calibrate(request, self._source_thread.operator))
            self._store.update(running=True)
        finally:
            self._store.restart(calibrating=False)

    def _redesign(self, **changes: Any) -> None:
        with self._store.lock:
            self._store.dismiss("design")
            self._store.restart(plan=None, forecasts=None, **changes)
            if self.state.calibration is not None and not self._closing:
                self._store.update(designing=True)
                self._designer.submit(self._design, self.state)

    def _design(self, asked: State) -> None:
        def is_wanted() -> bool:
            now = self.state
            same = now.calibration is asked.calibration and now.request is asked.request
            return same and not self._closing

        def check() -> None:
            if not is_wanted():
                raise CancelledError("another design is wanted")

        assert asked.calibration is not None
        with self._store.reporting("design"):
            plan = make_plan(asked.calibration, asked.request, COMPARED, check)
            # The first call compiles for seconds, which must not hold up the source.
            if (sample := self._source_thread.sample) is not None:
                with suppress(InputError):
                    process(sample, plan.chosen)
            with self._store.lock:
                check()
                self._store.restart(plan=plan)
        with self._store.lock:
            if is_wanted():
                self._store.update(designing=False)

    def _turn_knob(self, turn: Callable[["SimulatedBench"], object]) -> None:
        def job() -> None:
            self._store.dismiss("simulator")
            with self._store.reporting("simulator"), simulator_errors():
                source = self._source_thread.scope
                if source.bench.simulator is None:
                    raise InputError("this scope is not simulated: connect to the simulator")
                turn(source.bench.simulator)
                source.read_simulator()
            self._source_thread.publish()

        if not self._closing:
            self._knobs.submit(job)
