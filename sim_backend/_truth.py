"""What the simulated bench really is, for tests to compare estimates with."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from apdbench.sim_backend._physics import Floats, PhysicalSetup

_AS_SET = ["n0_a2_per_hz", "transimpedance_ohm", "bandwidth_hz", "dark_rate_hz", "shutter_open"]
_AS_SET += ["background_rate_hz", "energy_jitter", "delay_s", "attenuation_db"]


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The bench as it is set now, before drift and the target's motion.

    Attributes:
        photoelectrons: Mean of a pulse behind the attenuator, whatever the shutter does.
        gain, excess_noise: M and F at the present bias, with any crosstalk's avalanches.
        ionization_ratio: k; 0 for the geometric law, None for the fixed and gamma laws.
        n0_a2_per_hz: One-sided plateau of the amplifier's input noise, without shot noise.
        time_jitter_s: Rms jitter of the APD's pulse after the trigger.
        delay_jitter_s: The part of it that the reference does not share.
        arrival_s: When the mean output peaks after the laser's sync pulse, which is the trigger.
        delay_s: The same after the reference's peak.
        peak_v: Signed height of the mean output, before saturation and AC coupling.
        bias_history_v: Every bias so far, the first included.
        damaged: Whether the bias has ever reached breakdown.
        parameters: All of the bench's parameters.
    """

    photoelectrons: float
    gain: float
    excess_noise: float
    ionization_ratio: float | None
    gain_law: str
    n0_a2_per_hz: float
    transimpedance_ohm: float
    bandwidth_hz: float
    dark_rate_hz: float
    background_rate_hz: float
    energy_jitter: float
    time_jitter_s: float
    delay_jitter_s: float
    arrival_s: float
    delay_s: float
    peak_v: float
    shutter_open: bool
    attenuation_db: float
    bias_v: float
    highest_bias_v: float
    bias_history_v: tuple[float, ...] = field(repr=False)
    damaged: bool
    parameters: Mapping[str, Any] = field(repr=False)
    _setup: PhysicalSetup = field(repr=False, compare=False)

    @property
    def effective_photoelectrons(self) -> float:
        return self.photoelectrons / self.excess_noise

    def rate_hz(self, t_s: ArrayLike) -> Floats:
        """λ(t) of the pulse alone, at times after the trigger, free of jitter."""
        in_pulse_s = np.asarray(t_s, dtype=float) - self.arrival_s + self._setup.output.peak_s
        return self.photoelectrons * self._setup.pulse.density(in_pulse_s)

    def response(self, t_s: ArrayLike) -> Floats:
        """The amplifier's impulse response h(t) in 1/s: causal, of unit area, DC-coupled."""
        return self._setup.response(np.asarray(t_s, dtype=float))

    def mean_v(self, t_s: ArrayLike) -> Floats:
        """The mean pulse qRM(λ∗h), signed, at times after the trigger, free of jitter."""
        return self.peak_v * self._setup.output(np.asarray(t_s, dtype=float) - self.arrival_s)


def truth_of(setup: PhysicalSetup, bias_history_v: Sequence[float]) -> Truth:
    bench, avalanche = setup.bench, setup.avalanche
    return Truth(
        **{name: getattr(bench, name) for name in _AS_SET},
        photoelectrons=setup.photoelectrons,
        gain=avalanche.gain,
        excess_noise=avalanche.excess_noise,
        ionization_ratio=avalanche.ionization_ratio,
        gain_law=avalanche.law,
        time_jitter_s=math.hypot(bench.time_jitter_s, bench.path_jitter_s),
        delay_jitter_s=bench.path_jitter_s,
        arrival_s=setup.reference_s + bench.delay_s,
        peak_v=bench.polarity * setup.peak_v,
        bias_v=bias_history_v[-1],
        highest_bias_v=max(bias_history_v),
        bias_history_v=tuple(bias_history_v),
        damaged=max(bias_history_v) >= bench.breakdown_v,
        parameters=dict(bench),
        _setup=setup,
    )
