"""What the user knows about the receiver and the light."""

from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, get_args

from scipy import constants

from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.model import GainLawName

# Each fact's name in messages, its range, and an example.
_RANGES = {
    "transimpedance_ohm": ("transimpedance", 1e-3, 1e13, "its size in Ω, like 5k"),
    "bandwidth_hz": ("bandwidth", 1.0, 1e12, "the -3 dB frequency, like 400MHz"),
    "ionization_ratio": ("ionisation ratio", 0.0, 0.999, "k from 0 to below 1, like 0.02"),
    "gain": ("gain", 1.0, 1e9, "the mean gain, 1 or more"),
    "excess_noise": ("excess noise factor", 1.0, 1e4, "F, 1 or more"),
    "energy_jitter": ("energy jitter", 0.0, 1.0, "a fraction of the pulse's energy, like 5%"),
    "pulse_energy_j": ("pulse energy", 1e-24, 1.0, "the energy on the detector, like 2fJ"),
    "wavelength_m": ("wavelength", 1e-8, 1e-4, "it in metres, like 905nm"),
    "quantum_efficiency": ("quantum efficiency", 1e-6, 1.0, "a fraction up to 1, like 80%"),
    "pfa": ("false-alarm probability", 1e-12, 0.5, "a probability from 1e-12 to 0.5"),
    "detection_probability": ("detection probability", 0.5, 1 - 1e-9, "one from 0.5 to below 1"),
}


@dataclass(frozen=True, kw_only=True)
class Facts:
    transimpedance_ohm: float | None
    bandwidth_hz: float | None
    gain_model: GainLawName | None
    ionization_ratio: float | None
    gain: float | None
    excess_noise: float | None
    energy_jitter: float | None
    pulse_energy_j: float | None
    wavelength_m: float | None
    quantum_efficiency: float | None
    pfa: float
    detection_probability: float

    def __post_init__(self) -> None:
        for name, (label, low, high, advice) in _RANGES.items():
            if (value := getattr(self, name)) is None and name not in (
                "pfa",
                "detection_probability",
            ):
                continue
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not low <= float(value) <= high
            ):
                raise InputError(f"the {label} is {value!r}: give {advice}")
            object.__setattr__(self, name, float(value))
        if self.gain_model not in (None, *get_args(GainLawName)):
            raise InputError(
                f"unknown gain model {self.gain_model!r}: "
                "choose fixed, geometric, mcintyre or gamma"
            )
        if self.quantum_efficiency is not None and self.wavelength_m is None:
            raise InputError("a quantum efficiency needs its wavelength: give that too")
        self._check_law()

    def _check_law(self) -> None:
        law, ratio, gain, excess = self.law, self.ratio, self.gain, self.excess_noise
        if self.ionization_ratio is not None and law != "mcintyre":
            raise InputError(
                f"the {law} law has no ionisation ratio: leave it out, or choose the mcintyre law"
            )
        implied = 1.0 if law == "fixed" else None
        if ratio is not None and gain is not None:
            implied = ratio * gain + (1 - ratio) * (2 - 1 / gain)
        if excess is not None and implied is not None and abs(excess / implied - 1) > 0.03:
            raise InputError(
                f"the excess noise factor is {excess:g}, but the {law} law gives {implied:.3g} "
                "here: leave one of these facts out, or choose the gamma law"
            )
        if ratio == 0 and excess is not None and excess >= 2:
            raise InputError(
                f"the excess noise factor is {excess:g}, but with no hole ionisation it is under "
                "2: give the ionisation ratio with the mcintyre law, or choose the gamma law"
            )

    @property
    def law(self) -> GainLawName | None:
        return self.gain_model or (None if self.ionization_ratio is None else "mcintyre")

    @property
    def ratio(self) -> float | None:
        """k, which is 0 for the geometric law."""
        return 0.0 if self.law == "geometric" else self.ionization_ratio

    @property
    def joules_per_photoelectron(self) -> float | None:
        if self.wavelength_m is None or self.quantum_efficiency is None:
            return None
        return float(constants.h * constants.c / (self.wavelength_m * self.quantum_efficiency))

    def per_ampere(self, unit: str) -> float | None:
        """The samples' unit for each ampere of photocurrent."""
        return {"A": 1.0, "V": self.transimpedance_ohm}.get(unit)

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}
