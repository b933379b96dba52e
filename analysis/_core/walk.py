"""How the edge of an overloaded pulse moves with the light."""

from dataclasses import dataclass

from apdbench.analysis._core.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class WalkTable:
    """Made by `calibrate_walk`. Arrays have an entry for each step of light; times are in samples.

    Attributes:
        edge_height: Above the baseline, in the samples' unit. The edge is where a pulse passes it.
        linear_height: Pulses up to this height are left to the correlator.
        durations: How long the pulses stay above ``edge_height``, which tells their light.
        walk: The edge less the true arrival: its mean, then the cosine and sine terms of where it
            falls between two samples. Shape (steps, terms).
        errors: What is left of that, rms.
        uncorrected: The mean error of the correlator's delay.
    """

    edge_height: float
    linear_height: float
    durations: Floats
    walk: Floats
    errors: Floats
    uncorrected: Floats
