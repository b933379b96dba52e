"""Sharing the variance of the pulse's area between shot noise and the laser's energy jitter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from apdbench.analysis._calibration.fit import ChannelFit, distortion, statistics_fault, too_few
from apdbench.analysis._calibration.moments import CHARGE, REFERENCE, Measured
from apdbench.analysis._core import Facts, InputError

LARGEST_ERROR = 0.25
_SHORT = (
    "the pulse is not much longer than the receiver's response, so shot noise looks like the "
    "laser's energy jitter: give a reference photodiode's channel, captures at other light "
    "levels, or the energy jitter"
)
_BURIED = (
    "shot noise is too small to be measured beside the receiver's noise and the laser's jitter: "
    "capture more shots, with more light or gain"
)
FIT_BASIS = ("the covariance of the shots", "a steady pulse shape and a linear amplifier")


class VarianceEvidence(NamedTuple):
    """A measurement and what it rests on."""

    measured: Measured
    basis: tuple[str, ...]


@dataclass(frozen=True)
class Variance:
    """g and r² as in ``ShotNoise``, or why each is unknown."""

    area: VarianceEvidence | str
    energy: VarianceEvidence | str


def share_variance(
    channel: ChannelFit, facts: Facts, others: Sequence[ChannelFit], *, has_empty_shots: bool
) -> Variance:
    if fault := statistics_fault(channel):
        return Variance(fault, fault)
    outside = _outside_jitter(channel, facts, others)
    areas, energies = [], [] if outside is None else [outside]
    if not channel.short:
        # An undersampled mean pulse gives the terms slightly wrong shapes.
        doubt = 0.15 * channel.aliasing * channel.fit.area.value
        areas.append(VarianceEvidence(channel.fit.area.widened(doubt), FIT_BASIS))
        energy = channel.fit.energy_variance.widened(doubt / channel.charge.value)
        energies.append(VarianceEvidence(energy, FIT_BASIS))
    if outside is None and has_empty_shots:
        outside = VarianceEvidence(Measured(0.0, 0.01), ("energy jitter of 10 % or less",))
    if outside is not None:
        total = channel.charge_variance
        rest = Measured(total.value - outside.measured.value, total.stderr)
        area = rest.widened(outside.measured.stderr).scaled(channel.charge.value)
        areas.append(VarianceEvidence(area, ("the variance of the pulse's area", *outside.basis)))
    if not areas:
        return Variance(_SHORT, _SHORT)
    area_found = _best(areas)
    return Variance(
        area_found if area_found.measured.relative < LARGEST_ERROR else _BURIED,
        _best(energies[::-1]) if energies else _SHORT,
    )


def _best(findings: Sequence[VarianceEvidence]) -> VarianceEvidence:
    """The most precise, unless it contradicts the first, which assumes the least."""
    first, best = findings[0], min(findings, key=lambda finding: finding.measured.stderr)
    gap = abs(first.measured.value - best.measured.value)
    return best if gap < 4 * first.measured.widened(best.measured.stderr).stderr else first


def _outside_jitter(
    channel: ChannelFit, facts: Facts, others: Sequence[ChannelFit]
) -> VarianceEvidence | None:
    if facts.energy_jitter is not None:
        return VarianceEvidence(Measured(facts.energy_jitter**2, 0.0), ("the given energy jitter",))
    found = [_from_reference(channel), _from_levels([channel, *others]) if others else None]
    return min(filter(None, found), key=lambda finding: finding.measured.stderr, default=None)


def _from_reference(channel: ChannelFit) -> VarianceEvidence | None:
    """The channels share nothing but the laser, so their covariance is its variance."""
    moments = channel.moments
    size = moments.mean(REFERENCE).value
    if size <= 0:
        return None
    shared = moments.covariance(CHARGE, REFERENCE).scaled(1 / (size * channel.charge.value))
    # An electrical sync pulse would make any laser look steady.
    return VarianceEvidence(shared, ("the reference photodiode",)) if shared.exceeds(4) else None


def _from_levels(channels: Sequence[ChannelFit]) -> VarianceEvidence:
    """The relative variance is g/Q + r², a straight line in 1/Q."""
    for number, other in enumerate(channels[1:], 1):
        if fault := distortion(other) or too_few(other):
            raise InputError(f"other light level {number} cannot be used, since {fault}")
    inverse = np.array([channels[0].charge.value / channel.charge.value for channel in channels])
    if inverse.max() < 1.5 * inverse.min():
        raise InputError(
            "the captures at other light levels have nearly the same pulse height: "
            "change the light by a factor of 2 or more, and nothing else"
        )
    values, errors = np.transpose([channel.charge_variance for channel in channels])
    terms = np.column_stack([np.ones(len(inverse)), inverse]) / errors[:, None]
    solver = np.linalg.pinv(terms)
    solution = solver @ (values / errors)
    misfit = np.sum((terms @ solution - values / errors) ** 2) / max(len(inverse) - 2, 1)
    error = np.linalg.norm(solver[0]) * max(misfit, 1.0) ** 0.5
    basis = (f"{len(channels)} light levels with the same laser jitter",)
    return VarianceEvidence(Measured(float(solution[0]), float(error)), basis)
