"""What a report says, apart from how it looks. All text is plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from apdbench.analysis._core import Estimate, format_measured, format_quantity

SIMULATED = "these numbers come from the simulated bench, and describe no real device"


def show_number(value: float, unit: str, digits: int = 4) -> str:
    """The unit "%" marks a fraction."""
    return format_quantity(100 * value if unit == "%" else value, unit, digits)


def show_estimate(estimate: Estimate, unit: str) -> str:
    if estimate.value is None:
        limit = estimate.at_most
        return "unknown" if limit is None else f"< {show_number(limit, unit, 2)}"
    factor = 100.0 if unit == "%" else 1.0
    if estimate.stderr is None and not estimate.given:
        return show_number(estimate.value, unit, 3)
    shown = format_measured(factor * estimate.value, factor * (estimate.stderr or 0.0), unit)
    return shown + " (given)" * estimate.given


@dataclass(frozen=True)
class Result:
    """An estimate, with its label and unit."""

    label: str
    unit: str
    estimate: Estimate

    @property
    def shown(self) -> str:
        return show_estimate(self.estimate, self.unit)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why it is unknown, or else what it rests on."""
        return (self.estimate.reason,) if self.estimate.reason else self.estimate.basis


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
