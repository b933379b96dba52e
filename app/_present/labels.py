"""How a design is shown, alike on the command line and in reports."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apdbench.analysis._correlators import Design

LEAST_MISS = 1e-12


def method_label(each: Design) -> str:
    return each.method if each.fraction is None else f"{each.method} at {100 * each.fraction:.0f} %"


def miss_label(each: Design) -> str:
    miss = each.miss_probability
    return f"< {LEAST_MISS:g}" if miss < LEAST_MISS else f"{miss:.2g}"
