"""A number with its error, and how it is written."""

from dataclasses import dataclass
from typing import NamedTuple

from apdbench.analysis._core.units import format_measured, format_quantity


@dataclass(frozen=True)
class Estimate:
    """A number with its standard error, or None with the reason.

    Attributes:
        stderr: From statistics, the model, and any uncertainty that was given with a fact.
        reason: Why the value is unknown, and the step that would settle it.
        at_most: A 95 % upper limit, where the quantity was too small to be measured.
        given: The user stated this value; it was not measured.
        basis: The facts and assumptions that the value rests on.
    """

    value: float | None
    stderr: float | None = None
    reason: str | None = None
    at_most: float | None = None
    given: bool = False
    basis: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("value", "stderr", "at_most"):
            if (number := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(number))


class Quantity(NamedTuple):
    """How an estimate is shown. "%" marks a fraction; "{unit}" stands for the samples' unit."""

    label: str
    unit: str


def unknown(reason: str) -> Estimate:
    return Estimate(None, reason=reason)


def show_number(value: float | None, unit: str, digits: int = 4) -> str:
    """The unit "%" marks a fraction."""
    return "–" if value is None else format_quantity(_factor(unit) * value, unit, digits)


def show_estimate(estimate: Estimate, unit: str) -> str:
    if estimate.value is None:
        limit = estimate.at_most
        return "unknown" if limit is None else f"< {show_number(limit, unit, 2)}"
    if estimate.stderr is None and not estimate.given:
        return show_number(estimate.value, unit, 3)
    factor = _factor(unit)
    shown = format_measured(factor * estimate.value, factor * (estimate.stderr or 0.0), unit)
    return f"{shown} (given)" if estimate.given else shown


def _factor(unit: str) -> float:
    return 100.0 if unit == "%" else 1.0
