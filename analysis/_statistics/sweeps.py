"""What a sweep tells: k and the best bias, the sensitivity in light, and the linearity of delay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import constants, optimize, special

from apdbench.analysis._core import (
    Calibration,
    Estimate,
    Finding,
    Floats,
    ReceiverModel,
    mcintyre_excess,
    unknown,
)

# The shot noise of every point rests on one model of the pulse, so this much does not average out.
_COMMON_ERROR = 0.02
# Over less, the excess noise hardly changes.
_LEAST_GAIN_SPAN = 2.0
# A right law is refused this rarely; and beyond this error in Λ the fit is far from linear.
_LEAST_FIT_PROBABILITY, _LARGEST_ERROR = 1e-4, 0.25
# With Λ given, a gain keeps the error of the pulse's mean charge.
_CHARGE_ERROR = 0.005
# The error of a crossing, as a share of the gap between its points: uniform where a point only
# bounds the curve, and else for each dB of the gap, from the curve's bend.
_UNBOUNDED_ERROR, _BEND_PER_DB = 0.3, 0.1
_LAW = ("McIntyre's law over the sweep", "constant light", "the given transimpedance")


def output_electrons(calibration: Calibration, transimpedance_ohm: float) -> float:
    """ΛM: the mean pulse's charge, in electrons."""
    areas = calibration.charges
    return float(np.average(areas.x, weights=areas.y) / (constants.e * transimpedance_ohm))


@dataclass(frozen=True)
class GainFit:
    """k and Λ, and M and F on the fitted law at each point. ``misfit`` is χ² per freedom."""

    ionization_ratio: Estimate
    photoelectrons: Estimate
    gains: tuple[Estimate, ...]
    excess_noises: tuple[Estimate, ...]
    misfit: float | None = None

    @classmethod
    def unknown(cls, reason: str, points: int) -> "GainFit":
        none = unknown(reason)
        return cls(none, none, (none,) * points, (none,) * points)


def fit_gain_law(
    electrons: Floats,
    effective: Sequence[Estimate],
    *,
    photoelectrons: float | None = None,
    law_is_known: bool = False,
) -> GainFit:
    """Fit McIntyre's law to points of equal light, with no gain known at any of them.

    Each point tells ΛM (``electrons``) and Λ/F (``effective``). F/Λ is nearly a straight line in
    ΛM, with the intercept 2(1 - k)/Λ and the slope k/Λ², so a sweep settles both Λ and k.

    Args:
        photoelectrons: Λ, if the optical energy gives it.
        law_is_known: The user vouches for the law. Otherwise a flat F, which any law can give,
            settles nothing.
    """
    points = len(electrons)
    measured = np.array([(each.value or np.nan, each.stderr or np.nan) for each in effective])
    used = np.isfinite(measured.reshape(-1, 2)).all(axis=1) & (electrons > 0)
    if used.sum() < 3:
        reason = "fewer than 3 points have a measured shot noise: use more shots, light or gain"
        return GainFit.unknown(reason, points)
    charges, (counts, errors) = electrons[used], measured[used].T
    if charges.max() < _LEAST_GAIN_SPAN * charges.min():
        reason = "the gain changes by less than a factor of 2: sweep the bias over a wider range"
        return GainFit.unknown(reason, points)

    def residuals(guess: Floats) -> Floats:
        ratio, log_count, log_scale = guess
        count = photoelectrons or math.exp(log_count)
        excess = np.maximum(mcintyre_excess(charges / count, ratio), 1e-3)
        misses = (np.log(count / excess / counts) + log_scale) * counts / errors
        pinned = 0.0 if photoelectrons is None else 1e6 * (log_count - math.log(photoelectrons))
        return np.append(misses, [log_scale / _COMMON_ERROR, pinned])

    # A gain under 1 is impossible, and the law has a false solution there.
    highest = math.log(1.5 * max(charges.min(), photoelectrons or 0.0))
    start = min(math.log(photoelectrons or 2 * counts.max()), highest - 0.1)
    bounds = [-0.5, -np.inf, -1], [1.5, highest, 1]
    fit = optimize.least_squares(residuals, [0.02, start, 0.0], bounds=bounds, x_scale="jac")
    freedom = int(used.sum()) - (1 if photoelectrons else 2)
    misfit = float(2 * fit.cost / freedom)
    if fit.active_mask.any() or special.chdtrc(freedom, 2 * fit.cost) < _LEAST_FIT_PROBABILITY:
        reason = (
            f"McIntyre's law does not fit the points (χ² per degree of freedom {misfit:.3g}): look "
            "for drifting light, saturation, or points below the diode's punch-through"
        )
        return GainFit.unknown(reason, points)
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac, rcond=1e-20)[:2, :2] * max(misfit, 1.0)
    found = _conclude(fit.x[0], math.exp(fit.x[1]), covariance, electrons, photoelectrons is None)
    if found.ionization_ratio.value is None and not law_is_known:
        reason = (
            "the excess noise does not clearly rise with gain, so the sweep cannot tell the gain "
            "law: take more shots over a wider range of gain, or state the gain model"
        )
        found = GainFit.unknown(reason, points)
    return replace(found, misfit=misfit)


def _conclude(
    ratio: float, count: float, covariance: Floats, electrons: Floats, count_is_fitted: bool
) -> GainFit:
    """``covariance`` is that of k and ln Λ."""
    ratio_error, count_error = np.sqrt(np.diag(covariance))
    if count_error > _LARGEST_ERROR or not -3 * ratio_error < ratio < 1 + 2 * ratio_error:
        reason = "the points do not settle Λ and k: take more shots, and start at a lower gain"
        return GainFit.unknown(reason, len(electrons))
    basis = _LAW if count_is_fitted else (*_LAW, "the given pulse energy")
    k = Estimate(ratio, ratio_error, basis=basis)
    if ratio < 3 * ratio_error:
        reason = "too small to tell from 0: take more shots, up to a higher gain"
        k = Estimate(None, reason=reason, at_most=max(ratio, 0.0) + 2 * ratio_error)
    gains, excesses = [], []
    for gain in np.where(electrons > 0, electrons / count, np.nan):
        if math.isnan(gain):
            gains.append(unknown("no pulse was measured"))
            excesses.append(gains[-1])
            continue
        slopes = np.array([gain - 2 + 1 / gain, -ratio * gain - (1 - ratio) / gain])
        excess_error = math.sqrt(max(slopes @ covariance @ slopes, 0.0))
        gains.append(Estimate(gain, gain * max(count_error, _CHARGE_ERROR), basis=basis))
        excesses.append(Estimate(float(mcintyre_excess(gain, ratio)), excess_error, basis=basis))
    light = Estimate(count, count * count_error, basis=basis)
    if not count_is_fitted:
        light = Estimate(count, given=True)
    return GainFit(k, light, tuple(gains), tuple(excesses))


def with_gain_law(model: ReceiverModel, count: float, gain: float, excess: float) -> ReceiverModel:
    """The model with the same mean pulse and dark noise, and the sweep's Λ, M and F."""
    more, gain = count / float(model.counts.sum()), max(gain, 1.0)
    excess = float(np.clip(excess, 2 - 1 / gain, max(0.99 * gain, 2 - 1 / gain)))
    return replace(
        model,
        counts=model.counts * more,
        response=model.response / more,
        gain_law="mcintyre",
        gain=gain,
        excess_noise=excess,
        dark_rate_hz=model.dark_rate_hz * more**2 * model.excess_noise / excess,
    )


def best_bias(biases_v: Floats, levels: Floats, errors: Floats) -> tuple[Estimate, int | None]:
    """The swept bias at which the least light is detected, and its index.

    Its error covers the biases whose ``levels`` are not clearly worse, and the sweep's spacing.
    """
    known = np.isfinite(levels)
    if known.sum() < 3:
        return unknown("fewer than 3 points have a sensitivity: see the warnings"), None
    best = int(np.nanargmin(levels))
    away_v = np.abs(biases_v - biases_v[best])
    tied = known & (levels - levels[best] < 2 * np.hypot(errors, errors[best]))
    spacing_v = away_v[away_v > 0].min(initial=np.inf)
    basis = [f"the best of {known.sum()} biases"]
    if away_v[tied].any():
        low_v, high_v = biases_v[tied].min(), biases_v[tied].max()
        basis.append(f"errors that make biases from {low_v:g} V to {high_v:g} V as good")
    if biases_v[best] in (biases_v[known].min(), biases_v[known].max()):
        text = "the best bias is at the end of the sweep, so a better one may lie beyond"
        basis.append(Finding(text, "edge-of-sweep"))
    error_v = max(away_v[tied].max(), spacing_v) / 2
    return Estimate(biases_v[best], error_v, basis=tuple(basis)), best


def crossing_db(attenuations_db: Floats, detected: Floats, shots: int, wanted: float) -> Estimate:
    """The attenuation at which the share of detected shots first falls through ``wanted``."""
    order = np.argsort(attenuations_db, kind="stable")
    settings, shares = attenuations_db[order], (detected[order] + 0.5) / (shots + 1)
    under = np.flatnonzero(shares < wanted)
    if not under.size or under[0] == 0:
        way = "less" if under.size else "more"
        return unknown(f"no two points lie either side of {100 * wanted:g} %: attenuate {way}")
    pair = slice(under[0] - 1, under[0] + 1)
    # The normal deviate of the share is nearly a straight line in the root of the light.
    roots, deviates = 10 ** (-settings[pair] / 20), special.ndtri(shares[pair])
    part = (deviates[0] - special.ndtri(wanted)) / (deviates[0] - deviates[1])
    value_db = -20 * math.log10(roots[0] + part * (roots[1] - roots[0]))
    gap_db = float(np.diff(settings[pair])[0])
    errors = np.sqrt(shares[pair] * (1 - shares[pair]) / shots * 2 * np.pi * np.exp(deviates**2))
    counting = np.hypot(*(errors * [1 - part, part])) / (deviates[0] - deviates[1])
    # Where every shot or none was detected, the point only bounds the curve.
    saturated = np.isin(detected[order][pair], (0, shots)).any()
    bending = _UNBOUNDED_ERROR if saturated else _BEND_PER_DB * gap_db * part * (1 - part)
    low_db, high_db = settings[pair]
    basis = (f"{100 * wanted:g} % detection, between the points at {low_db:g} and {high_db:g} dB",)
    return Estimate(value_db, gap_db * math.hypot(counting, bending), basis=basis)


@dataclass(frozen=True, eq=False)
class Linearity:
    """The least-squares line through measured against set delay, and what is left."""

    slope: Estimate
    offset_s: Estimate
    nonlinearity_s: Estimate
    residuals_s: Floats


def fit_linearity(set_s: Floats, measured_s: Floats, errors_s: Floats) -> Linearity:
    """Points that are NaN are left out. The others count alike, as linearity is defined."""
    used = np.isfinite(measured_s) & np.isfinite(errors_s)
    residuals_s = np.full(len(set_s), np.nan)
    if len(np.unique(set_s[used])) < 3:
        none = unknown("fewer than 3 delays were measured: keep the pulse in the gate and record")
        return Linearity(none, none, none, residuals_s)
    x, y, errors = set_s[used], measured_s[used], errors_s[used]
    centred = x - x.mean()
    to_slope = centred / (centred @ centred)
    to_offset = 1 / len(x) - x.mean() * to_slope
    to_residuals = np.eye(len(x)) - 1 / len(x) - np.outer(centred, to_slope)
    residuals_s[used] = residuals = to_residuals @ (y - y.mean())
    residual_errors = np.sqrt(np.square(to_residuals) @ np.square(errors))
    # Scatter beyond the points' own errors makes the line less certain too.
    unexplained = (residuals @ residuals - residual_errors @ residual_errors) / (len(x) - 2)
    variances = np.square(errors) + max(unexplained, 0.0)
    worst = int(np.abs(residuals).argmax())
    basis = (
        f"a straight line through {len(x)} delays",
        "the delay line, whose own error is included",
    )
    noise: tuple[str, ...] = ()
    if (np.abs(residuals) < 3 * residual_errors).all():
        noise = ("departures that are no larger than the points' noise",)
    return Linearity(
        Estimate(to_slope @ (y - y.mean()), math.sqrt(to_slope**2 @ variances), basis=basis),
        Estimate(to_offset @ y, math.sqrt(to_offset**2 @ variances), basis=basis),
        Estimate(abs(residuals[worst]), residual_errors[worst], basis=basis + noise),
        residuals_s,
    )
