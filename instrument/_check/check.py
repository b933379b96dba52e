"""A first contact with a scope: try each capability and keep the conversation."""

from collections.abc import Container, Generator
from dataclasses import asdict, dataclass, field

from apdbench.analysis._core import USUAL_TIMEOUT_S, InputError, Shots, as_finding
from apdbench.instrument._check.trials import Status, Trials
from apdbench.instrument._link import (
    InstrumentError,
    LinkLostError,
    ReplayError,
    ReplayTransport,
    ScopeSettings,
    Transcript,
    Transport,
)
from apdbench.instrument._scope import Scope, identify


@dataclass(frozen=True)
class CheckOptions:
    channel: int = 1
    reference: int | None = None
    timeout_s: float = USUAL_TIMEOUT_S
    trigger_timeout_s: float = USUAL_TIMEOUT_S
    driver: str | None = None


@dataclass(frozen=True)
class TrialOutcome:
    """``measured`` sums up the shots that the trial took, for a replay to compare."""

    name: str
    status: Status
    detail: str
    measured: list[str] = field(default_factory=list)


def check_scope(
    transport: Transport, options: CheckOptions, only: Container[str] | None = None
) -> Generator[TrialOutcome, None, None]:
    """Yield what each trial finds. Impedances are never changed, and the scope is restored."""
    channels = ScopeSettings(channel=options.channel, reference=options.reference)
    try:
        recovery, driver = identify(transport, options.timeout_s, options.driver)
        scope = Scope(recovery, driver)
    except InstrumentError as error:
        yield TrialOutcome("connection", "failed", str(error))
        return
    with scope:
        identity = scope.identity
        detail = f"{identity}, firmware {identity.firmware}; driver {type(driver).__name__}"
        yield TrialOutcome("connection", "works", detail)
        trials = Trials(scope, driver, channels, options.trigger_timeout_s)
        obstacle = ""
        for name, trial in (trials.essential | trials.further).items():
            if only is not None and name not in only:
                continue
            if obstacle:
                yield TrialOutcome(name, "skipped", f"needs what failed: {obstacle}")
                continue
            taken = len(trials.captured)
            try:
                status, detail = trial()
            except (InstrumentError, InputError) as error:
                status, detail = "failed", str(error)
                obstacle = name if isinstance(error, LinkLostError) else ""
            if status == "failed" and name in trials.essential:
                obstacle = name
            yield TrialOutcome(name, status, detail, list(map(_summary, trials.captured[taken:])))
        health = scope.health
        faults = f"{health.retries} retries; the last fault: {health.last_fault}"
        yield TrialOutcome(
            "link",
            "works" if recovery.link.in_step else "failed",
            faults if health.last_fault else "no faults",
        )
    complaints = [each for each in driver.warnings if as_finding(each).code == "not-restored"]
    status = "failed" if complaints else "works"
    yield TrialOutcome(
        "restore", status, "; ".join(complaints) or "each setting reads as it was found"
    )


def _summary(shots: Shots) -> str:
    volts = shots.values()
    numbers = (shots.dt_s, shots.t0_s, volts.min(), volts.max(), volts.mean(), volts.std())
    text = f"{len(shots)}x{shots.points} " + " ".join(f"{number:.7g}" for number in numbers)
    for column in (shots.start_offsets_s, shots.timestamps_s):
        text += " -" if column is None else f" {column.mean():.7g}"
    return text if shots.reference is None else f"{text}; {_summary(shots.reference)}"


def notes_for_replay(options: CheckOptions, findings: list[TrialOutcome]) -> dict[str, object]:
    return {"options": asdict(options), "findings": [asdict(finding) for finding in findings]}


def replay_check(transcript: Transcript) -> list[TrialOutcome]:
    """Run the check against a transcript; raise unless commands and results are as recorded."""
    try:
        options = CheckOptions(**transcript.notes["options"])
        recorded = [TrialOutcome(**finding) for finding in transcript.notes["findings"]]
    except (KeyError, TypeError) as error:
        raise InputError("the transcript holds no check: give one that `check` saved") from error
    transport = ReplayTransport(transcript)
    # An older release tried less.
    findings = list(check_scope(transport, options, {each.name for each in recorded}))
    if transport.departure is not None:
        raise transport.departure
    for now, then in zip(findings, recorded, strict=False):
        if (now.name, now.status, now.measured) != (then.name, then.status, then.measured):
            raise ReplayError(
                f"the same replies now give {_result(now)}, but gave {_result(then)}: "
                "a driver has changed, or the file was edited"
            )
    if transport.unplayed:
        raise ReplayError(
            f"the driver stopped {transport.unplayed} exchanges before the transcript's end: "
            "if it was changed on purpose, record the transcript again"
        )
    return findings


def _result(finding: TrialOutcome) -> str:
    return f"'{finding.name} {finding.status}' with the shots {finding.measured}"
