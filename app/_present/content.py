"""What a report says, apart from how it looks. All text is plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from apdbench._present.quantities import RESULTS
from apdbench.analysis._core import Estimate, show_estimate

SIMULATED = "these numbers come from the simulated bench, and describe no real device"


@dataclass(frozen=True)
class Result:
    """An estimate, with its label and unit. ``zero_stderr`` is an offset's error, told apart."""

    label: str
    unit: str
    estimate: Estimate
    zero_stderr: float = 0.0

    @property
    def shown(self) -> str:
        return show_estimate(self.estimate, self.unit)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why it is unknown, or else what it rests on."""
        return (self.estimate.reason,) if self.estimate.reason else self.estimate.basis


def labelled(action: str, estimates: Mapping[str, Estimate]) -> dict[str, Result]:
    return {name: Result(*shown, estimates[name]) for name, shown in RESULTS[action].items()}


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""


@dataclass(frozen=True, eq=False)
class Series:
    """Measurements are a "line", "points" or "steps"; a "model" is what they should follow."""

    label: str
    x: ArrayLike
    y: ArrayLike
    stderr: ArrayLike | None = None
    style: Literal["line", "points", "steps", "model"] = "line"


@dataclass(frozen=True, eq=False)
class Plot:
    """``x`` and ``y`` are each axis's label and unit."""

    title: str
    x: tuple[str, str]
    y: tuple[str, str]
    series: Sequence[Series]
    log: Literal["", "x", "y", "xy"] = ""


@dataclass(frozen=True, kw_only=True)
class Section:
    title: str
    summary: str = ""
    results: Mapping[str, Result] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """``limits`` has a row for each: label, key, value, allowed range, outcome and remark."""

    word: str
    explanation: str
    limits: Sequence[Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str
    simulated: bool
    record: Sequence[tuple[str, str]]
    sections: Sequence[Section]
    provenance: Sequence[tuple[str, str]]
    warnings: Sequence[str] = ()
    verdict: Verdict | None = None
    recipe: str = ""
