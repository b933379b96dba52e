"""What a calibration holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from apdbench.analysis._core.arrays import Floats
from apdbench.analysis._core.model import ReceiverModel
from apdbench.analysis._core.units import format_measured, format_quantity


@dataclass(frozen=True)
class Estimate:
    """A number with its standard error, or None with the reason.

    Attributes:
        stderr: Statistical and model uncertainty. Facts that the user gave count as exact.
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


QUANTITIES: Mapping[str, Quantity] = {
    "photoelectrons": Quantity("Photoelectrons per pulse Λ", ""),
    "effective_photoelectrons": Quantity("Effective photoelectrons Λ/F", ""),
    "gain": Quantity("Mean gain M", ""),
    "excess_noise": Quantity("Excess noise factor F", ""),
    "ionization_ratio": Quantity("Ionisation ratio k", ""),
    "zeta": Quantity("Geometric law's ζ", ""),
    "n0_a2_per_hz": Quantity("Noise density N0", "A²/Hz"),
    "dark_rate_hz": Quantity("Dark rate", "Hz"),
    "energy_jitter": Quantity("Energy jitter", "%"),
    "time_jitter_s": Quantity("Timing jitter", "s"),
    "bandwidth_hz": Quantity("Bandwidth (-3 dB)", "Hz"),
    "responsivity_a_per_w": Quantity("Responsivity", "A/W"),
    "nep_w_per_sqrt_hz": Quantity("Noise-equivalent power", "W/√Hz"),
    "sensitivity_photoelectrons": Quantity("Sensitivity, photoelectrons", ""),
    "sensitivity_j": Quantity("Sensitivity, pulse energy", "J"),
    "pulse_height": Quantity("Pulse height", "{unit}"),
    "noise_rms": Quantity("Noise, rms", "{unit}"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """One plot: ``y`` against ``x``, with its standard error and the model's ``fit`` if any."""

    title: str
    x_label: str
    x_unit: str
    y_label: str
    y_unit: str
    x: Floats
    y: Floats
    stderr: Floats | None = None
    fit: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """A calibrated receiver: estimates to quote, curves to plot and the model for ``design``.

    Attributes:
        rate: λ(t) with the response taken out, up to a shift in time; of unit area where Λ is
            unknown.
        mean_pulse: The mean shot, positive-going; ``fit`` is λ(t) through the response.
        spectrum: One-sided noise density, as a current where that is known; ``fit`` is white
            noise through the response, on the scope's floor.
        charges: Shots in each bin of pulse area, at the bins' centres, with the model's count.
        lines_hz: Spectral lines in the noise, strongest first.
        provenance: JSON-compatible: "software", "created", "lit_shots", "dark_shots", "channel",
            "settings" of the lit capture, and "facts" that were given.
    """

    photoelectrons: Estimate
    effective_photoelectrons: Estimate
    gain: Estimate
    excess_noise: Estimate
    ionization_ratio: Estimate
    zeta: Estimate
    n0_a2_per_hz: Estimate
    dark_rate_hz: Estimate
    energy_jitter: Estimate
    time_jitter_s: Estimate
    bandwidth_hz: Estimate
    responsivity_a_per_w: Estimate
    nep_w_per_sqrt_hz: Estimate
    sensitivity_photoelectrons: Estimate
    sensitivity_j: Estimate
    pulse_height: Estimate
    noise_rms: Estimate
    warnings: tuple[str, ...]
    model: ReceiverModel
    reference_model: ReceiverModel | None
    rate: Curve
    mean_pulse: Curve
    spectrum: Curve
    charges: Curve
    lines_hz: tuple[float, ...]
    provenance: Mapping[str, Any]

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Every estimate by its name, in the order of display."""
        return {name: getattr(self, name) for name in QUANTITIES}

    def describe(self, name: str) -> tuple[str, str, str]:
        """An estimate as text: its label, its value, and its basis or why it is unknown."""
        label, unit = QUANTITIES[name]
        estimate = self.estimates[name]
        unit = unit.format(unit=self.model.unit)
        factor = 100.0 if unit == "%" else 1.0
        if estimate.value is not None:
            stderr = None if estimate.stderr is None else factor * estimate.stderr
            shown = format_measured(factor * estimate.value, stderr, unit)
            return label, shown + " (given)" * estimate.given, "; ".join(estimate.basis)
        if estimate.at_most is not None:
            limit = format_quantity(factor * estimate.at_most, unit, digits=2)
            return label, f"< {limit}", estimate.reason or ""
        return label, "unknown", estimate.reason or ""

    def __repr__(self) -> str:
        rows = [self.describe(name) for name in QUANTITIES]
        lines = [f"{label:<30}{shown}" for label, shown, _ in rows]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])
