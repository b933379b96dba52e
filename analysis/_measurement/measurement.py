"""Batches in, readings out."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from apdbench.analysis._core import (
    METHODS,
    Calibration,
    DesignRequest,
    Finding,
    InputError,
    Method,
    ShotResults,
    Shots,
    ShotSource,
    as_finding,
    batches,
)
from apdbench.analysis._correlators import Design, design
from apdbench.analysis._kernel import LARGEST_BATCH, process_batch
from apdbench.analysis._measurement.watch import Watch
from apdbench.analysis._statistics import Bars, Histogram, Summary, TrendPoints

# Well under the jitter of the brightest pulse, so that the histogram resolves any.
_BINS_PER_SAMPLE = 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """What a `Measurement` has found so far. Later shots do not change it.

    Attributes:
        designs, summaries: By method, that of ``design`` included.
        delay_origin: What delays count from.
        histogram, trend: Of the delays, and of their mean against the shot's number.
        findings: What deserves attention. Those about the shots have the figures ``first_shot``,
            ``last_shot`` (from 0) and ``ongoing``.
    """

    design: Design
    designs: Mapping[Method, Design]
    summaries: Mapping[Method, Summary]
    delay_origin: Literal["trigger", "reference"]
    histogram: Bars | None
    trend: TrendPoints
    findings: tuple[Finding, ...]

    @property
    def summary(self) -> Summary:
        return self.summaries[self.design.method]

    def as_dict(self) -> dict[str, Any]:
        """What ``apdbench process --json`` prints."""
        design = self.design
        methods = {method: each.as_dict() for method, each in self.summaries.items()}
        return {
            **self.summary.as_dict(),
            "delay_origin": self.delay_origin,
            "origin_stderr_s": design.origin_stderr_s,
            "method": design.method,
            "pfa": design.pfa,
            "gate_s": design.gate_s,
            "level": design.level,
            "threshold": design.threshold,
            "verified_pfa": design.verified_pfa,
            **({"methods": methods} if len(methods) > 1 else {}),
            "warnings": [str(finding) for finding in self.findings],
            "findings": [finding.as_dict() for finding in self.findings],
        }


class Measurement:
    """Analyses a run batch by batch, in bounded memory, and watches that the design still fits.

    How the shots are cut into batches changes nothing. Use it from one thread at a time.

    Args:
        rivals: Designs of other methods, to run on the same shots.
        threads: As for `process`.
    """

    def __init__(
        self, design: Design, *, rivals: Iterable[Design] = (), threads: int | None = None
    ) -> None:
        given = [*rivals, design]
        if not all(isinstance(each, Design) for each in given):
            raise InputError("a measurement takes Design objects: make them with design()")
        given.sort(key=lambda each: METHODS.index(each.method))
        self._design, self._threads = design, threads
        self._designs = {each.method: each for each in given}
        self._summaries = {method: Summary() for method in self._designs}
        self._histogram = Histogram(design.calibration.model.dt_s / _BINS_PER_SAMPLE)
        self._referenced: bool | None = None
        self._watch = Watch(design)

    def add(self, shots: ShotSource) -> ShotResults:
        """Analyse the next shots, and return the design's results for them."""
        return ShotResults.concatenate([self._add(part) for part in batches(shots, LARGEST_BATCH)])

    def readings(self) -> Readings:
        summaries = copy.deepcopy(self._summaries)
        summary = summaries[self._design.method]
        findings = [
            *map(as_finding, self._design.warnings),
            *self._watch.findings(summary.warnings),
        ]
        if self._referenced is False and self._design.calibration.reference_model is not None:
            text = (
                "the calibration has a reference channel but these shots have none, so delays and "
                "the gate count from the trigger: name the reference channel"
            )
            findings.append(Finding(text, "reference-missing", "reference"))
        return Readings(
            design=self._design,
            designs=self._designs,
            summaries=summaries,
            delay_origin="reference" if self._referenced else "trigger",
            histogram=self._histogram.bars(),
            trend=summary.trend(),
            findings=tuple(findings),
        )

    def _add(self, shots: Shots) -> ShotResults:
        referenced = shots.reference is not None
        if self._referenced not in (None, referenced):
            raise InputError(
                "some of these shots have a reference channel and some have none, so their delays "
                "count from different zeros: measure them apart",
                setting="reference",
            )
        found = {
            method: process_batch(shots, design, self._threads)
            for method, design in self._designs.items()
        }
        self._referenced = referenced
        for method, summary in self._summaries.items():
            summary.add(found[method].results)
        chosen = found[self._design.method]
        self._watch.add(shots, chosen)
        self._histogram.add(chosen.results.delay_s)
        return chosen.results


@dataclass(frozen=True, eq=False)
class Plan:
    """The design of the method that was asked for, and the others that it is compared with."""

    request: DesignRequest
    designs: Mapping[Method, Design]

    @property
    def chosen(self) -> Design:
        return self.designs[self.request.method]

    @property
    def rivals(self) -> tuple[Design, ...]:
        return tuple(each for each in self.designs.values() if each is not self.chosen)


def make_plan(
    calibration: Calibration,
    request: DesignRequest,
    rivals: Iterable[Method] = (),
    check: Callable[[], None] | None = None,
) -> Plan:
    """Designs come in the order of `METHODS`. ``check`` is called before each, and may raise."""
    designs = {}
    for method in sorted({request.method, *rivals}, key=METHODS.index):
        if check is not None:
            check()
        designs[method] = design(calibration, **{**asdict(request), "method": method})
    return Plan(request, designs)
