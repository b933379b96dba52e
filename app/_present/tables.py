"""The methods side by side, alike in the terminal, the window and reports."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from apdbench._present.content import Table
from apdbench.analysis._core import Method, show_estimate, show_number

if TYPE_CHECKING:
    from apdbench.analysis._correlators import Design
    from apdbench.analysis._statistics import Summary

COMPARED: tuple[Method, ...] = ("optimal", "matched", "constant-fraction")
#: No model of the tails is good beyond this.
LEAST_MISS = 1e-12


def method_label(each: Design) -> str:
    return each.method if each.fraction is None else f"{each.method} at {100 * each.fraction:.0f} %"


def miss_label(each: Design) -> str:
    miss = each.miss_probability
    return f"< {LEAST_MISS:g}" if miss < LEAST_MISS else f"{miss:.2g}"


def flags_label(summary: Summary) -> str:
    return ", ".join(f"{count} {name}" for name, count in summary.flagged.items()) or "none"


def predicted_table(designs: Iterable[Design]) -> Table:
    rows = [
        [
            method_label(each),
            f"{each.threshold:.2f} σ",
            miss_label(each),
            show_number(each.delay_error_s, "s", 3),
            _excess(each.delay_error_s, each.delay_bound_s),
        ]
        for each in designs
    ]
    header = ["Method", "Threshold", "Miss probability", "Delay error", "Over the bound"]
    return Table("Methods compared, as predicted", header, rows)


def measured_table(summaries: Mapping[Any, Summary], designs: Mapping[Any, Design]) -> Table:
    """Both are by method. A method needs no design."""
    optimal = summaries.get("optimal")
    rows = [
        [
            method_label(designs[name]) if name in designs else name,
            f"{each.detected} of {each.shots}",
            flags_label(each),
            show_estimate(each.estimates["delay_mean_s"], "s"),
            show_estimate(each.estimates["delay_std_s"], "s"),
            show_number(each.predicted_std_s, "s", 3),
            _excess(each.delay_std_s, optimal.delay_std_s if optimal else None),
        ]
        for name, each in summaries.items()
    ]
    header = ["Method", "Detected", "Flagged", "Mean delay", "Jitter", "Predicted", "Over optimal"]
    note = "Jitter is rms. The mean's error leaves out that of the zero of delay."
    return Table("Methods compared, as measured", header, rows, note)


def _excess(value: float | None, least: float | None) -> str:
    return f"{100 * (value / least - 1):+z.1f} %" if value is not None and least else "–"
