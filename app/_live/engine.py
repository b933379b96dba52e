"""Everything that the window can ask for. No call waits: the outcome appears in `Engine.state`."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apdbench._experiment import simulator_errors
from apdbench._live.designer import Designer
from apdbench._live.documents import present_setup
from apdbench._live.setups import BenchSetup, calibration_setup, recipe_setup, recording_setup
from apdbench._live.simulator import first_calibration
from apdbench._live.source_thread import SourceThread
from apdbench._live.sources import CalibrationRequest, FileRequest, ScopeRequest
from apdbench._live.state import RUNNING_RECIPE, State, Store, Task
from apdbench._live.sweeps import SweepRequest, run_sweep
from apdbench._live.workspace import Workspace
from apdbench._present import now, show_settings, show_time
from apdbench._storage import load_calibration
from apdbench.analysis._core import Calibration, Finding, InputError, Scene, settings_of
from apdbench.instrument._controls import Control, ControlName
from apdbench.instrument._link import list_resources

if TYPE_CHECKING:
    from apdbench.sim_backend import SimulatedBench


class Engine:
    """With a ``folder``, it keeps its set-up and its calibrations there, and offers them again."""

    def __init__(self, folder: Path | None = None) -> None:
        self._store = store = Store()
        self.notify, self.dismiss, self.report = store.notify, store.dismiss, store.report
        self._thread = SourceThread(store)
        # One thread each, so that a report holds up neither a design nor a simulator's knob.
        self._designer = Designer(store, lambda: self._thread.sample)
        self._writer = ThreadPoolExecutor(1, "apdbench-files")
        self._knobs = ThreadPoolExecutor(1, "apdbench-simulator")
        self._closer = threading.Thread(target=self._shut_down, name="apdbench-close")
        self._adjustments: dict[str, Any] = {}
        self._closing = False
        self._workspace = None if folder is None else Workspace(folder)
        self._remembered: BenchSetup | None = None
        self._resumable: BenchSetup | None = None
        self._unanswered: BenchSetup | None = None
        self._paths: dict[Calibration, Path] = {}
        self._in_workspace(self._recall)

    @property
    def state(self) -> State:
        return self._store.state

    # Sources and their settings

    def open(self, request: ScopeRequest | FileRequest, *, calibrate: bool = False) -> None:
        """Close the present source and run this one. ``calibrate`` is for a simulated bench."""

        def job() -> None:
            self._thread.open(request)
            self._store.update(sweeps={})
            if files := self.state.files:
                offer = recording_setup(files.name, next(iter(files.stored)), files.stored.notes)
                self._store.update(offer=offer and self._on_the_last_bench(offer))
            elif self._workspace is not None and isinstance(request, ScopeRequest):
                with self._store.reporting("workspace"):
                    self._offer_bench(self._workspace, request.resource)
            if calibrate:
                self._store.update(offer=None)
                self._calibrate(first_calibration(self._thread.scope.info()))

        is_file = isinstance(request, FileRequest)
        self._thread.cancel()
        self._thread.submit(job, Task("Opening the files" if is_file else "Connecting"))

    def disconnect(self) -> None:
        self.remember()
        self._thread.cancel()
        self._thread.submit(self._thread.close, Task("Closing the source"))

    def discover(self, visa_library: str) -> None:
        """Ask VISA for instruments, which may broadcast on the local network."""

        def job() -> None:
            found = list_resources(visa_library)
            self._store.update(discovered=found)
            advice = "pick one from the address list" if found else "type the scope's address"
            self.notify("source", "info", f"Instruments found: {len(found)}. Now {advice}")

        self._thread.submit(job, Task("Searching for instruments"))

    def configure(self, **settings: Any) -> None:
        """Set fields of `ScopeSettings`."""
        self._thread.submit(lambda: self._configure(settings), Task("Setting the scope"))

    def auto_range(self) -> None:
        def job() -> None:
            self._thread.scope.bench.scope.auto_range(cancel=self._thread.operator.cancel)
            self._store.restart()

        self._thread.submit(job, Task("Fitting the ranges to the pulses", cancellable=True))

    def find_pulse(self) -> None:
        def job() -> None:
            self._thread.scope.bench.find_pulse()
            self._thread.scope.read_controls()
            self._store.restart()

        self._thread.submit(job, Task("Setting the scope around the pulse", cancellable=True))

    def set_pace(self, **changes: Any) -> None:
        """Set fields of `Pace`."""
        with self._store.lock:
            self._store.update(pace=replace(self.state.pace, **changes))

    def set_notes(self, notes: str) -> None:
        self._store.update(notes=notes)

    # Taking shots

    def run(self, shots: int | None = None) -> None:
        def job() -> None:
            self._store.dismiss("source")
            if self.state.ended:
                self._store.restart()
            self._thread.start(shots)

        self._thread.submit(job, urgent=False)

    def stop(self) -> None:
        """Stop taking shots, which also ends a recording."""
        self._thread.submit(self._thread.stop)

    def clear(self) -> None:
        self._store.restart()

    def record(self, path: Path, *, force: bool = False) -> None:
        self._thread.submit(lambda: self._thread.start_recording(path, self.state.notes, force))

    def stop_recording(self) -> None:
        self._thread.submit(self._thread.stop_recording)

    # Controls and procedures

    def set_control(self, name: ControlName, value: float) -> None:
        def job() -> None:
            try:
                self._thread.scope.bench.set_controls({name: value})
            finally:
                self._thread.scope.read_controls()

        self._thread.submit(job, Task(f"Moving the {name}", cancellable=True))

    def set_shutter(self, open: bool) -> None:
        def job() -> None:
            self._thread.scope.bench.set_shutter(open=open)
            self._thread.scope.read_simulator()

        self._thread.submit(job, Task("Moving the shutter"))

    def use_controls(self, controls: tuple[Control, ...]) -> None:
        """Connect again with these, which first makes the present ones safe."""

        def job() -> None:
            state, request = self.state, self._thread.scope.info().request
            setup = replace(present_setup(state), scope=replace(request, controls=controls))
            self._store.update(offer=present_setup(state, "just now"))
            self._adopt(setup, state.calibration, consented=True)

        self._thread.submit(job, Task("Connecting the controls"))

    def calibrate(self, request: CalibrationRequest) -> None:
        self._thread.submit(lambda: self._calibrate(request), Task("Calibrating"))

    def sweep(self, request: SweepRequest) -> None:
        def job() -> None:
            source = self._thread.scope
            self._store.update(plots=())
            try:
                with self._procedure("Sweeping"):
                    section, calibration = run_sweep(source.bench, request, self.state.plan)
            finally:
                source.read_controls()
            about = [("Swept", show_time(now())), ("Notes", self.state.notes)]
            about.append(("Settings", show_settings(vars(source.bench.scope.settings))))
            section = replace(section, setup=[(name, text) for name, text in about if text])
            self._store.update(simulated_sweeps=source.bench.simulated)
            self._store.update(sweeps={**self.state.sweeps, request.kind: section}, plots=())
            if calibration is not None:
                self._take_up(calibration)

        self._thread.submit(job, Task("Sweeping", cancellable=True))

    def open_recipe(self, path: Path) -> None:
        def job() -> None:
            from apdbench._recipe import load_recipe

            recipe = load_recipe(path)
            self._store.update(recipe=recipe, run_result=None, offer=recipe_setup(recipe))

        self._thread.submit(job, Task("Reading the recipe"), urgent=self.state.stalled)

    def run_recipe(self, path: Path, folder: Path, *, simulate: bool) -> None:
        """On a real bench, it closes the window's own connection, and then offers it again."""

        def job() -> None:
            from apdbench._recipe import load_recipe, run_recipe

            # The file may have been edited, and what is shown must be what runs.
            self._store.update(recipe=load_recipe(path), run_result=None, plots=())
            with self._procedure(RUNNING_RECIPE):
                if self.state.scope and not simulate:
                    self._resumable = present_setup(self.state, "before the recipe")
                    self._store.update(offer=self._resumable)
                    self._thread.close()
                operator = self._thread.operator
                result = run_recipe(path, folder, simulate=simulate, operator=operator)
            self._store.update(run_result=result, plots=())

        self._thread.submit(job, Task(RUNNING_RECIPE, cancellable=True))

    def answer(self, go_on: bool) -> None:
        """Reply to a `Task` that waits: go on, or skip its step."""
        self._thread.operator.answers.put(go_on)

    def cancel(self) -> None:
        self._thread.cancel()

    # Calibrations, designs and set-ups

    def load_calibration(self, path: Path) -> None:
        def job() -> None:
            self._store.dismiss("calibration")
            with self._store.reporting("calibration"):
                self.use_calibration(calibration := load_calibration(path), path)
                offer, scope = calibration_setup(path, calibration), self.state.scope
                present = vars(scope.settings).items() if scope else {}.items()
                if offer and not self.state.files and not offer.settings.items() <= present:
                    self._store.update(offer=self._on_the_last_bench(offer))

        # In turn with the source's jobs, so that files opened just before do not set it aside.
        self._thread.submit(job, urgent=self.state.stalled)

    def use_calibration(self, calibration: Calibration, path: Path | None = None) -> None:
        path = path.resolve() if path else self._paths.get(calibration)
        self._paths = {calibration: path} if path else {}
        self._designer.redesign(calibration=calibration, calibration_path=path, set_aside=None)

    def design(self, **changes: Any) -> None:
        """Set fields of `DesignRequest` and of `Scene`."""
        of_scene = {name: changes.pop(name) for name in settings_of(Scene) if name in changes}
        with self._store.lock, self._store.reporting("design"):
            self._store.dismiss("design")
            request, scene = self.state.request, self.state.scene
            wanted = replace(request, **changes), replace(scene, **of_scene)
            if wanted != (request, scene):
                self._designer.redesign(request=wanted[0], scene=wanted[1])

    def touch(self) -> None:
        """Have the fields show the state again, as after a change that was taken back."""
        with self._store.lock:
            self._store.update(jobs_done=self.state.jobs_done + 1)

    def forecast(self) -> None:
        """Work out `State.forecasts`, which takes seconds and is wanted only when on show."""
        if plan := self.state.plan:
            self._designer.forecast(plan)

    def answer_offer(self, accept: bool) -> None:
        def job() -> None:
            assert setup is not None
            calibration = None
            with self._store.reporting("calibration"):
                calibration = load_calibration(setup.calibration) if setup.calibration else None
            if setup is not self._resumable:  # It may be of another device.
                self._store.update(sweeps={})
            self._adopt(setup, calibration)

        if (setup := self.state.offer) is not None and accept:
            self._thread.submit(job, Task(f"Taking up the set-up from {setup.name}"))
        else:
            self._store.update(offer=None)

    def offer_bench(self) -> None:
        """Offer the last set-up with a real scope."""

        def job(workspace: Workspace) -> None:
            if not self._offer_bench(workspace):
                self.notify("workspace", "info", "No scope has been connected yet")

        self._in_workspace(job)

    def remember(self) -> None:
        """Save the set-up if it has changed. With no source, the last one stays."""
        state = self.state
        if state.offer is not None and state.offer is self._unanswered:
            return  # It would replace the set-up that is on offer.
        if state.source and not state.task and (setup := present_setup(state)) != self._remembered:
            self._remembered = setup
            self._in_workspace(lambda workspace: workspace.save(setup))

    # The simulated bench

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

    # Writing and closing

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
        """Begin to finish the recording, make the controls safe and restore the scope."""
        with self._store.lock:
            if not self._closing:
                self.remember()
                self._closing = self._designer.closing = True
                self._store.update(notices={})
                self.notify("closing", "info", "Closing: finishing files and restoring the bench…")
                self._thread.finish()
                self._closer.start()

    def wait_closed(self, timeout_s: float | None = None) -> bool:
        """After `close`. The errors in `State.notices` are then those of closing."""
        self._closer.join(timeout_s)
        return not self._closer.is_alive()

    def _shut_down(self) -> None:
        self._thread.thread.join()
        for pool in (self._knobs, self._writer, self._designer.pool):
            pool.shutdown()

    def _configure(self, settings: dict[str, Any]) -> None:
        bench = self._thread.scope.bench
        channel = bench.scope.settings.channel
        if bench.configure(**settings).channel != channel:
            self._store.set_calibration_aside()
        self._store.restart()

    @contextmanager
    def _procedure(self, name: str) -> Iterator[None]:
        """Its shots enter no statistic, and those from before go on if the set-up is the same."""
        before = self.state
        if before.recording is not None:
            raise InputError("these shots would enter the recording: stop it first")
        self._store.restart(procedure=name)
        try:
            yield
        finally:
            self._thread.publish()
            with self._store.lock:
                self._store.restart(procedure="")
                after = self.state
                same = (
                    before.scope and after.scope and before.scope.settings == after.scope.settings
                )
                if same and after.plan is before.analysis.plan:
                    self._store.update(analysis=before.analysis)

    def _calibrate(self, request: CalibrationRequest) -> None:
        if (source := self._thread.source) is None:
            raise InputError("there are no shots to calibrate on: connect, or open files")
        with self._procedure("Calibrating"):
            self._take_up(source.calibrate(request, self._thread.operator))
        self._store.restart(facts={})
        self._thread.start()

    def _take_up(self, calibration: Calibration) -> None:
        """Use a calibration that is in no file yet, and keep a copy."""
        path = None
        if self._workspace is not None:
            with self._store.reporting("workspace"):
                path = self._workspace.keep(calibration)
        self.use_calibration(calibration, path)

    def _adopt(
        self, setup: BenchSetup, calibration: Calibration | None, *, consented: bool = False
    ) -> None:
        request = setup.scope or setup.files
        if request is not None and not (setup.any_scope and self.state.scope):
            self._thread.open(request)
        if (scope := self.state.scope) is not None:
            if setup.parameters and (simulator := self._thread.scope.bench.simulator):
                with simulator_errors():
                    simulator.update(**setup.parameters)
                self._thread.scope.read_controls()
            settings = dict(setup.settings)
            if not consented and settings.get("fifty_ohm"):
                del settings["fifty_ohm"]
            self._configure(settings)
            scope = self._thread.scope.info()
            if setup.settings.get("fifty_ohm") and not scope.settings.fifty_ohm:
                text = "this set-up has its inputs at 50 Ω, and the scope does not"
                self.notify("impedance", "warning", Finding(text, "not-fifty-ohm"))
        notes = setup.notes or self.state.notes
        self._store.update(offer=None, facts=setup.facts, notes=notes)
        if calibration is not None:
            self.use_calibration(calibration, setup.calibration)
        self.design(
            **vars(setup.request or self.state.request), **vars(setup.scene or self.state.scene)
        )

    def _offer_bench(self, workspace: Workspace, resource: str | None = None) -> bool:
        """With a ``resource``, only that scope's, and not in the place of one that suits any."""
        setup, offer = workspace.load(bench=True), self.state.offer
        if setup is None or setup.scope is None:
            return False
        if resource is None or (
            resource == setup.scope.resource and not (offer and offer.any_scope)
        ):
            self._unanswered = setup
            self._store.update(offer=setup)
        return True

    def _on_the_last_bench(self, setup: BenchSetup) -> BenchSetup:
        """A file names only its scope, and must not cost that bench its shutter and controls."""
        with self._store.reporting("workspace"):
            last = self._workspace.load(bench=True) if self._workspace else None
            if last and last.scope and setup.scope and last.scope.resource == setup.scope.resource:
                return replace(setup, scope=last.scope)
        return setup

    def _recall(self, workspace: Workspace) -> None:
        if (path := workspace.last_calibration()) is not None:
            with self._store.reporting("calibration"):
                calibration = load_calibration(path)
                with self._store.lock:
                    if self.state.calibration is None:
                        self._paths = {calibration: path}
                        self._store.update(set_aside=calibration)
        setup = workspace.load()
        with self._store.lock:
            if setup is not None and not (self.state.source or self.state.task or self.state.offer):
                self._store.update(offer=setup)

    def _in_workspace(self, job: Callable[[Workspace], object]) -> None:
        def reported(workspace: Workspace) -> None:
            with self._store.reporting("workspace"):
                job(workspace)

        if self._workspace is not None and not self._closing:
            self._writer.submit(reported, self._workspace)

    def _turn_knob(self, turn: Callable[["SimulatedBench"], object]) -> None:
        def job() -> None:
            self._store.dismiss("simulator")
            with self._store.reporting("simulator"), simulator_errors():
                source = self._thread.scope
                if source.bench.simulator is None:
                    raise InputError("this scope is not simulated: connect to the simulator")
                turn(source.bench.simulator)
                source.read_simulator()
            self._thread.publish()

        if not self._closing:
            self._knobs.submit(job)
