"""What a report says, apart from how it looks. All text is plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from apdbench.analysis._core import QUANTITIES, Estimate, Quantity, show_estimate

SIMULATED = "these numbers come from the simulated bench, and describe no real device"


#: What each step of a recipe gives, which is what a limit may name.
RESULTS: Mapping[str, Mapping[str, Quantity]] = {
    # A scope delivers volts.
    "calibrate": {
        name: Quantity(label, unit.format(unit="V")) for name, (label, unit) in QUANTITIES.items()
    },
    "design": {
        "threshold": Quantity("Threshold, in σ of the noise", ""),
        "miss_probability": Quantity("Predicted miss probability", ""),
        "delay_error_s": Quantity("Predicted delay error", "s"),
    },
    "measure": {
        "detection_probability": Quantity("Shots detected", "%"),
        "delay_mean_s": Quantity("Mean delay", "s"),
        "delay_std_s": Quantity("Delay jitter, rms", "s"),
        "level_mean": Quantity("Mean light, of the calibration's", ""),
        "flagged_share": Quantity("Shots flagged", "%"),
    },
    "bias-sweep": {
        "ionization_ratio": QUANTITIES["ionization_ratio"],
        "photoelectrons": QUANTITIES["photoelectrons"],
        "best_bias_v": Quantity("Bias of best sensitivity", "V"),
        "gain": Quantity("Mean gain M there", ""),
        "excess_noise": Quantity("Excess noise factor F there", ""),
        "sensitivity_photoelectrons": Quantity("Sensitivity there, photoelectrons", ""),
    },
    "attenuation-sweep": {
        "sensitivity_db": Quantity("Sensitivity, as attenuation", "dB"),
        "sensitivity_photoelectrons": QUANTITIES["sensitivity_photoelectrons"],
    },
    "delay-sweep": {
        "slope": Quantity("Slope of measured on set delay", ""),
        "offset_s": Quantity("Measured delay at a setting of 0", "s"),
        "nonlinearity_s": Quantity("Largest departure from the line", "s"),
    },
}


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
