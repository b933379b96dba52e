"""Judging results against limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from apdbench._present import Result, Section
from apdbench._recipe.step_schema import Limit
from apdbench.analysis._core import Estimate, show_number

NOT_MEASURED = Estimate(None, reason="the run stopped before it was measured")
_MARGINAL_ERRORS = 2


@dataclass(frozen=True)
class LimitCheck:
    """One limit of a recipe, judged.

    Attributes:
        name: The step's name and the result's, as "calibration.gain".
        marginal: The value is within two standard errors of a limit, on either side of it.
        remark: Why it failed, or what weakens its pass.
    """

    name: str
    estimate: Estimate
    min: float | None
    max: float | None
    passed: bool
    marginal: bool
    remark: str
    _result: Result

    def describe(self) -> tuple[str, str, str]:
        """As text: the result's label, its value, and the range that is allowed."""
        label, unit = self._result.label, self._result.unit
        ends = self.min, self.max
        low, high = (None if end is None else show_number(end, unit, 9) for end in ends)
        allowed = f"{low} to {high}" if low and high else f"≥ {low}" if low else f"≤ {high}"
        return label, self._result.shown, allowed

    def __str__(self) -> str:
        _, shown, allowed = self.describe()
        return ": ".join(filter(None, [f"{self.name} is {shown}, allowed {allowed}", self.remark]))


def judge(name: str, result: Result, limit: Limit) -> LimitCheck:
    estimate = result.estimate
    value, passed, marginal = estimate.value, False, False
    if value is None and estimate.at_most is not None:
        passed = limit.max is not None and estimate.at_most <= limit.max and (limit.min or 0) <= 0
        remark = "only an upper bound was found, which " + (
            "is within the limit" if passed else "does not show that the limit is met"
        )
    elif value is None:
        remark = f"what is unknown cannot pass ({estimate.reason})"
    elif estimate.given or estimate.stderr == 0:
        remark = "it follows from the given facts, and what was not measured cannot pass"
    else:
        ends = [end for end in (limit.min, limit.max) if end is not None]
        too_low = limit.min is not None and value < limit.min
        passed = not too_low and (limit.max is None or value <= limit.max)
        reach = _MARGINAL_ERRORS * math.hypot(estimate.stderr or 0.0, result.zero_stderr)
        marginal = any(abs(value - end) < reach for end in ends)
        remarks = [] if passed else ["too low" if too_low else "too high"]
        if marginal:
            remarks.append("marginal: within two standard errors of the limit")
        remark = ", but ".join(remarks)
    return LimitCheck(name, estimate, limit.min, limit.max, passed, marginal, remark, result)


Word = Literal["pass", "fail", "unchecked", "incomplete"]


def verdict(limits: Sequence[LimitCheck], error: str | None) -> tuple[Word, str]:
    """In a word, and in a sentence."""
    if error is not None:
        return "incomplete", f"The run did not finish: {error}"
    if not limits:
        return "unchecked", "The run finished, and its recipe sets no limits."
    failed = [each.name for each in limits if not each.passed]
    text = f"{len(limits) - len(failed)} of {len(limits)} limits met."
    if failed:
        text += f" Not met: {', '.join(failed)}."
    if marginal := [each.name for each in limits if each.marginal]:
        text += f" Within two standard errors of a limit: {', '.join(marginal)}."
    return "fail" if failed else "pass", text


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """What `run_recipe` found.

    Attributes:
        verdict: "pass", "fail", or "unchecked" for a recipe with no limits.
        explanation: The verdict as a sentence, which names the limits that failed.
        results: Every estimate, under a name such as "calibration.gain".
    """

    verdict: Word
    explanation: str
    limits: tuple[LimitCheck, ...]
    results: Mapping[str, Estimate]
    warnings: tuple[str, ...]
    simulated: bool
    folder: Path
    _sections: Mapping[str, Section]

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    def __repr__(self) -> str:
        failed = [str(each) for each in self.limits if not each.passed]
        head = f"{self.verdict} (simulated)" if self.simulated else self.verdict
        return f"<RunResult {'; '.join([head, *failed])}>"
