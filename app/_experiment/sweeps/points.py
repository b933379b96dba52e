"""A sweep's points, as a table and as the series of a plot."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from apdbench._experiment.archive import Archive
from apdbench._experiment.bench import Bench
from apdbench._experiment.controls import ControlValues
from apdbench._present import Plot, Result, Section, Series, Table, from_the_zero, labelled
from apdbench.analysis._core import Estimate, Finding, Floats, InputError, placed, show_number
from apdbench.analysis._correlators import Design
from apdbench.instrument._controls import CONTROL_UNITS, ControlName

MOST_POINTS = 999
UNKNOWN = Estimate(None)


@dataclass(frozen=True)
class Column:
    label: str
    unit: str
    estimates: Sequence[Estimate]
    #: The shots at each point, if these are shares of them.
    out_of: int = 0

    @property
    def values(self) -> Floats:
        return np.array([each.value for each in self.estimates], dtype=float)

    @property
    def errors(self) -> Floats:
        return np.array([each.stderr for each in self.estimates], dtype=float)

    def points(self, x: Floats, label: str = "measured") -> Series:
        return Series(label, x, self.values, np.nan_to_num(self.errors), "points")

    def line(self, x: Floats, label: str = "predicted") -> Series:
        order = np.argsort(x)
        return Series(label, x[order], self.values[order], style="model")


def column(label: str, unit: str, values: Any, errors: Any = None) -> Column:
    """From numbers, of which None and NaN are unknown."""
    values = np.array(values, dtype=float)
    errors = [None] * len(values) if errors is None else errors
    pairs = zip(values, errors, strict=True)
    return Column(label, unit, [Estimate(*p) if math.isfinite(p[0]) else UNKNOWN for p in pairs])


@dataclass(frozen=True, kw_only=True)
class SweepResult:
    """What a sweep found.

    Attributes:
        values: The control's value at each point.
        points: For each quantity, its estimate at each point.
        results: What the sweep tells as a whole, under the names that a recipe's limits use.
        warnings: Each is a `Finding`.
    """

    values: tuple[float, ...]
    points: Mapping[str, Sequence[Estimate]]
    results: Mapping[str, Estimate]
    warnings: tuple[Finding, ...]
    _section: Section = field(repr=False)


def check_points(values: Sequence[float]) -> None:
    if len(set(values)) < 3 or len(values) > MOST_POINTS:
        raise InputError(f"a sweep takes 3 to {MOST_POINTS} different values")


class Points:
    """Walks through a sweep, and gathers what there is to warn of."""

    def __init__(self, bench: Bench | Archive, name: ControlName, values: Iterable[float]) -> None:
        self.archive = bench if isinstance(bench, Archive) else Archive(bench)
        self.values: Floats = np.array([*values], dtype=float)
        check_points(self.values.tolist())
        for value in self.values:
            self.archive.bench._controls.refuse_beyond_limits({name: value})
        self._control = self.archive.bench.controls[name]
        self.axis = name.capitalize(), CONTROL_UNITS[name]
        self._warned: dict[str, list[str]] = {}

    def __iter__(self) -> Iterator[tuple[str, ControlValues]]:
        """The stem of each point's files, and the controls' values there."""
        name, operator = self._control.name, self.archive.bench.operator
        for number, value in enumerate(self.values.tolist(), 1):
            self._here = self._control.show(value)
            operator.tell(f"  point {number} of {len(self.values)}: {name} {self._here}")
            yield f"{number:03}", {**self.archive.at, name: value}
        self.archive.end_sweep(self._control)

    def plot(self, *columns: Column) -> None:
        """Show the operator the points so far."""
        x = self.values[: len(columns[0].estimates)]
        self.archive.bench.operator.plot(
            [
                Plot(each.label, self.axis, (each.label, each.unit), [each.points(x)])
                for each in columns
            ]
        )

    def warn(self, warnings: Iterable[str]) -> None:
        for text in dict.fromkeys(warnings):
            self._warned.setdefault(text, []).append(self._here)

    def conclude(
        self,
        summary: str,
        estimates: Mapping[str, Estimate],
        columns: Mapping[str, Column],
        plots: Sequence[Plot],
        warnings: Sequence[Finding] = (),
        design: Design | None = None,
    ) -> SweepResult:
        label, unit = self.axis
        results = labelled(f"{self._control.name}-sweep", estimates)
        if design is not None:
            results["offset_s"] = from_the_zero(results["offset_s"], design)
        rows = [[show_number(value, unit, 9)] for value in self.values]
        for each in columns.values():
            for row, point in zip(rows, each.estimates, strict=True):
                row.append(
                    "–"
                    if point.value is None
                    else Result("", each.unit, point, out_of=each.out_of).shown
                )
        at_points = [placed(f"at {', '.join(at)}", text) for text, at in self._warned.items()]
        section = Section(
            title=f"{label} sweep",
            summary=summary,
            results=results,
            tables=[Table("Points", [label, *(each.label for each in columns.values())], rows)],
            plots=[plot for plot in plots if np.isfinite(np.asarray(plot.series[0].y)).any()],
            warnings=[*warnings, *at_points],
        )
        return SweepResult(
            values=tuple(self.values.tolist()),
            points={name: each.estimates for name, each in columns.items()},
            results={name: each.estimate for name, each in results.items()},
            warnings=(*warnings, *at_points),
            _section=section,
        )
