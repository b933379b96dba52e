"""A sweep's points, as a table, a CSV file, JSON and the series of a plot."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from apdbench._present import Plot, Section, Series, Table
from apdbench._recipe.operator import tell
from apdbench._recipe.session import Session, Settings
from apdbench._recipe.step_schema import UNITS, Sweep
from apdbench._recipe.steps import Outcome, labelled
from apdbench._storage import write_csv
from apdbench.analysis._core import Estimate, Floats, show_estimate, show_number

UNKNOWN = Estimate(None)


@dataclass(frozen=True)
class Column:
    label: str
    unit: str
    estimates: Sequence[Estimate]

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


@dataclass
class Points:
    """Walks through a sweep, and gathers what there is to warn of."""

    step: Sweep
    session: Session
    _warned: dict[str, list[str]] = field(default_factory=dict)
    _here: str = ""

    @property
    def values(self) -> Floats:
        return np.array(self.step.values)

    @property
    def axis(self) -> tuple[str, str]:
        return f"Set {self.step.control}", UNITS[self.step.control]

    def __iter__(self) -> Iterator[tuple[str, Settings]]:
        """The stem of each point's files, and its settings."""
        step, recipe = self.step, self.session.recipe
        for number, value in enumerate(step.values, 1):
            self._here = recipe.controls[step.control].show(value)
            tell(f"  point {number} of {len(step.values)}: {step.control} {self._here}")
            yield f"{step.name}/{number:03}", recipe.settings_of(step) | {step.control: value}

    def warn(self, warnings: Sequence[str]) -> None:
        for text in dict.fromkeys(warnings):
            self._warned.setdefault(text, []).append(self._here)

    def conclude(
        self,
        summary: str,
        results: Mapping[str, Estimate],
        columns: Mapping[str, Column],
        plots: Sequence[Plot],
        warnings: Sequence[str] = (),
    ) -> Outcome:
        step, simulated = self.step, self.session.simulated
        label, unit = self.axis
        records, rows = [], []
        for index, value in enumerate(step.values):
            record: dict[str, Any] = {f"{step.control}_{unit.lower()}": value}
            row = [show_number(value, unit, 9)]
            for name, each in columns.items():
                estimate = each.estimates[index]
                record |= {name: estimate.value, f"{name}_stderr": estimate.stderr}
                row.append("–" if estimate.value is None else show_estimate(estimate, each.unit))
            records.append(record)
            rows.append(row)
        write_csv(
            self.session.folder.claim(f"{step.name}.csv"),
            [*records[0], "simulated"],
            [[*record.values(), int(simulated)] for record in records],
            force=True,
        )
        at_points = [f"at {', '.join(places)}, {text}" for text, places in self._warned.items()]
        section = Section(
            title=f"{step.control.capitalize()} sweep",
            summary=summary,
            results=labelled(step, results),
            tables=[Table("Points", [label, *(each.label for each in columns.values())], rows)],
            plots=[plot for plot in plots if np.isfinite(np.asarray(plot.series[0].y)).any()],
            warnings=[*warnings, *at_points],
        )
        return Outcome(section, {"points": records})
