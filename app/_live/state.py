"""What the engine's threads publish, and the window polls."""

import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from apdbench._live.analysis import Analysis
from apdbench._live.forecasts import Forecasts
from apdbench._live.setups import BenchSetup
from apdbench._live.sources import FileInfo, Pace, ScopeInfo
from apdbench._present import Plot, Section
from apdbench.analysis._core import Calibration, DesignRequest, Scene, describe_failure
from apdbench.analysis._measurement import Plan
from apdbench.instrument._link import CancelledError

if TYPE_CHECKING:
    from apdbench._recipe import RecipeFile, RunResult

Severity = Literal["error", "warning", "info"]
RUNNING_RECIPE = "Running the recipe"
_LOG = logging.getLogger("apdbench")


@dataclass(frozen=True, eq=False)
class Notice:
    severity: Severity
    text: str


@dataclass(frozen=True)
class Task:
    """What the source is busy with. ``done`` runs from 0 to 1 where it is known.

    Attributes:
        waits: It goes on only when the user answers.
        skippable: The answer may be to skip the step.
    """

    text: str
    done: float | None = None
    cancellable: bool = False
    waits: bool = False
    skippable: bool = False


@dataclass(frozen=True)
class RecordingProgress:
    path: Path
    saved: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """One consistent picture of the engine.

    Attributes:
        ended: A replay has stopped at its end, and starts again if the statistics are cleared.
        stalled: Running, but no shots come: the link is down, or there is no trigger.
        jobs_done: Goes up with each job of the source's thread, whether or not it succeeded.
        procedure: What has the bench to itself, such as "Calibrating", or "".
        calibration_path: A file that holds ``calibration``, once there is one.
        set_aside: The calibration of an earlier source, which the user may take up again.
        facts: What a set-up told of the receiver, for the next calibration.
        offer: A set-up that the user may take up.
        plots, sweeps: The points of the sweep under way, and the last sweep of each kind.
        writing: The files being written.
        notices: Messages for the user, by topic. A new one replaces its topic's last.
    """

    source: ScopeInfo | FileInfo | None = None
    pace: Pace = field(default_factory=Pace)
    running: bool = False
    ended: bool = False
    stalled: bool = False
    task: Task | None = None
    jobs_done: int = 0
    recording: RecordingProgress | None = None
    procedure: str = ""
    calibration: Calibration | None = None
    calibration_path: Path | None = None
    set_aside: Calibration | None = None
    request: DesignRequest = field(default_factory=DesignRequest)
    scene: Scene = field(default_factory=Scene)
    designing: bool = False
    plan: Plan | None = None
    forecasts: Forecasts | None = None
    analysis: Analysis = field(default_factory=Analysis)
    notes: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)
    offer: BenchSetup | None = None
    plots: Sequence[Plot] = ()
    sweeps: Mapping[str, Section] = field(default_factory=dict)
    simulated_sweeps: bool = False
    recipe: "RecipeFile | None" = None
    run_result: "RunResult | None" = None
    discovered: tuple[str, ...] = ()
    writing: tuple[str, ...] = ()
    notices: Mapping[str, Notice] = field(default_factory=dict)

    @property
    def scope(self) -> ScopeInfo | None:
        return self.source if isinstance(self.source, ScopeInfo) else None

    @property
    def files(self) -> FileInfo | None:
        return self.source if isinstance(self.source, FileInfo) else None

    @property
    def simulated_shots(self) -> bool:
        kept = self.analysis.kept
        return kept.simulated or (self.scope is not None and self.scope.simulated)

    @property
    def simulated(self) -> bool:
        """Whether the results rest on simulated shots, or on a calibration from such."""
        return self.simulated_shots or bool(self.calibration and self.calibration.simulated)

    @property
    def holds_simulated_sweeps(self) -> bool:
        return self.simulated_sweeps and bool(self.sweeps)


class Store:
    """Holds the present `State`. Hold ``lock`` to make a change that depends on it."""

    def __init__(self) -> None:
        self.state = State()
        self.lock = threading.RLock()
        self.wake = threading.Event()

    def update(self, **changes: Any) -> None:
        with self.lock:
            self.state = replace(self.state, **changes)

    def restart(self, **changes: Any) -> None:
        """Make changes after which the statistics so far no longer hold."""
        with self.lock:
            state = replace(self.state, **changes)
            self.state = replace(
                state,
                analysis=Analysis(None if state.procedure else state.plan),
                running=state.running or state.ended,
                ended=False,
            )
        self.wake.set()

    def reanalyse(self, **changes: Any) -> None:
        """Make changes after which the kept shots are analysed again."""
        with self.lock:
            state, kept = replace(self.state, **changes), self.state.analysis.kept
            if state.files and kept.first:  # A replay can start over, and so loses nothing.
                return self.restart(**changes)
            plan = None if state.procedure else state.plan
            self.state = replace(state, analysis=Analysis(plan, kept))
        self.wake.set()

    def set_calibration_aside(self) -> None:
        """A calibration describes one receiver, so another source never inherits it unasked."""
        with self.lock:
            self.restart(
                calibration=None,
                calibration_path=None,
                facts={},
                set_aside=self.state.calibration or self.state.set_aside,
                request=replace(self.state.request, gate_s=None, level=1.0),
                designing=False,
                plan=None,
                forecasts=None,
            )

    def notify(self, topic: str, severity: Severity, text: str) -> None:
        with self.lock:
            self.update(notices={**self.state.notices, topic: Notice(severity, text)})

    def dismiss(self, *topics: str) -> None:
        with self.lock:
            notices = self.state.notices
            self.update(notices={key: notices[key] for key in notices if key not in topics})

    @contextmanager
    def reporting(self, topic: str) -> Iterator[None]:
        """Turn an error into a notice, so that no thread dies or fails unseen."""
        try:
            yield
        except CancelledError:
            pass
        except Exception as error:
            self.report(topic, error)

    def report(self, topic: str, error: BaseException) -> None:
        failure = describe_failure(error)
        if failure.code == "bug":
            _LOG.error("unexpected error", exc_info=error)
        self.notify(topic, "error", failure)
