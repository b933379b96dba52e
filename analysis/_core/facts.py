"""What the user knows about the receiver and the light."""

from dataclasses import asdict, dataclass
from typing import Any, get_args

from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.settings import (
    DETECTION_PROBABILITY,
    PFA,
    GainLawName,
    Setting,
    check_numbers,
)

# Exact in the SI. Written out so that the command line's help need not import SciPy.
_PLANCK_TIMES_LIGHT_J_M = 6.62607015e-34 * 299_792_458
# A datasheet rounds F, so it may differ from the law's by this share.
_ROUNDING = 0.03


def mcintyre_excess(gain: Any, ratio: Any) -> Any:
    return ratio * gain + (1 - ratio) * (2 - 1 / gain)


def _fact(label: str, help: str, unit: str, low: float, high: float) -> Any:
    return Setting(label, help, unit, low, high).field()


@dataclass(frozen=True, kw_only=True)
class Facts:
    """The ranges only keep out slips of the unit: they are far wider than any real receiver."""

    transimpedance_ohm: float | None = _fact(
        "Transimpedance", "Volts at the scope for each ampere, like 5k.", "Ω", 1e-3, 1e13
    )
    bandwidth_hz: float | None = _fact(
        "Bandwidth", "The -3 dB frequency of amplifier and scope, like 400MHz.", "Hz", 1.0, 1e12
    )
    gain_model: GainLawName | None = Setting(
        "Gain law", "The law of the avalanche gain. A given k implies McIntyre's."
    ).field()
    ionization_ratio: float | None = _fact(
        "Ionisation ratio k", "About 0.02 for silicon and 0.45 for InGaAs.", "", 0.0, 0.999
    )
    gain: float | None = _fact("Mean gain M", "From the datasheet, at this bias.", "", 1.0, 1e9)
    excess_noise: float | None = _fact(
        "Excess noise factor F", "From the datasheet, at this gain.", "", 1.0, 1e4
    )
    energy_jitter: float | None = _fact(
        "Energy jitter", "The laser's rms variation, like 2%.", "", 0.0, 1.0
    )
    pulse_energy_j: float | None = _fact(
        "Pulse energy", "What reaches the detector, like 2fJ.", "J", 1e-24, 1.0
    )
    wavelength_m: float | None = _fact("Wavelength", "Like 905nm.", "m", 1e-8, 1e-4)
    quantum_efficiency: float | None = _fact(
        "Quantum efficiency", "At that wavelength, like 80%.", "", 1e-6, 1.0
    )
    pfa: float = PFA.field()
    detection_probability: float = DETECTION_PROBABILITY.field()

    def __post_init__(self) -> None:
        check_numbers(self)
        if self.gain_model not in (None, *get_args(GainLawName)):
            raise InputError(
                f"unknown gain model {self.gain_model!r}: "
                "choose fixed, geometric, mcintyre or gamma",
                setting="gain_model",
            )
        if self.quantum_efficiency is not None and self.wavelength_m is None:
            raise InputError(
                "a quantum efficiency needs its wavelength: give that too", setting="wavelength_m"
            )
        self._check_law()

    def _check_law(self) -> None:
        law, ratio, gain, excess = self.law, self.ratio, self.gain, self.excess_noise
        if self.ionization_ratio is not None and law != "mcintyre":
            raise InputError(
                f"the {law} law has no ionisation ratio: leave it out, or choose the mcintyre law",
                setting="ionization_ratio",
            )
        implied = 1.0 if law == "fixed" else None
        if ratio is not None and gain is not None:
            implied = mcintyre_excess(gain, ratio)
        if excess is not None and implied is not None and abs(excess / implied - 1) > _ROUNDING:
            raise InputError(
                f"the excess noise factor is {excess:g}, but the {law} law gives {implied:.3g} "
                "here: leave one of these facts out, or choose the gamma law",
                setting="excess_noise",
            )
        if ratio == 0 and excess is not None and excess >= 2:
            raise InputError(
                f"the excess noise factor is {excess:g}, but with no hole ionisation it is under "
                "2: give the ionisation ratio with the mcintyre law, or choose the gamma law",
                setting="excess_noise",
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
        return _PLANCK_TIMES_LIGHT_J_M / (self.wavelength_m * self.quantum_efficiency)

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


#: These two say at what the sensitivity is quoted. The rest describe the bench.
OF_SENSITIVITY = ("pfa", "detection_probability")
