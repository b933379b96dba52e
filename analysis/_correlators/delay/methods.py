"""Each timing method as weights v(τ) on the samples: the arrival is the τ where v(τ)·y = offset.

For a correlator, v is the derivative of its output with respect to the delay. All but the leading
edge give zero for any baseline and any multiple of the mean pulse at τ, and are scaled so that a
pulse of level a that is δ samples later gives a·δ.
"""

from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use, which a saved calibration's design never comes to.

from apdbench.analysis._core import Booleans, Floats, Method
from apdbench.analysis._correlators.delay.window import PulseWindow

# Jitter is flat around the best of these, so finer steps gain next to nothing.
_FRACTIONS = np.append(0.03, np.arange(0.05, 0.91, 0.05))
_TOP = 0.9  # A pulse's height is read above this share of it, with less noise than at one point.
_LOWEST_LAMBDA0 = 0.03  # Of the peak. Any lower, and the weights would lie below the window's foot.
_INTERPOLATION_LOBES = 3  # Lanczos's usual choice: flat to a third of the sample rate.
_ECHO_LAG = 0.75  # In widths. A nearer second pulse shows as widening, a later one as ambiguous.
_THRESHOLD_SIGMAS = 4  # Noise must not cross the leading edge's threshold by itself.
# No calibration knows the pulse or its shot noise better than this. Without white noise in
# proportion, a bright pulse would be timed on its far foot, where the model is quiet but unsure.
_SHAPE_ERROR, _SHOT_VARIANCE_ERROR = 1e-3, 0.02


class TimingWeights(NamedTuple):
    """One set of weights, (phases, taps), for pulses of any level.

    Attributes:
        offsets: What they give at the arrival, at each phase.
        fraction: Of the peak, at which an edge method times the pulse.
        start: Weights at whose root the search begins, in place of the matched filter's.
        shift: How much later than the model's their arrivals were on real shots.
        gain: By how much their variance was smaller than the model's on those shots. None
            keeps them at every level.
    """

    weights: Floats
    offsets: Floats | float = 0.0
    fraction: float | None = None
    start: Floats | None = None
    shift: float = 0.0
    gain: float | None = None


def best_fit(window: PulseWindow, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """Least-variance weights (levels, phases, taps) for the delay and for the level.

    Also those for two distortions, (2, levels, phases, taps): the level times the relative
    change of width, and the level of a second pulse in the first one's tail.
    """
    basis, times = window.basis, window.times
    dark, shot = window.basis_covariances
    # A Gaussian of deviation σ that is stretched by 1 + ε gains ε σ² m″.
    widening = window.height(times, 2) * window.rise**2 / np.e
    echo = window.height(times - _ECHO_LAG * window.width)
    shapes = [np.ones_like(times), window.height(times), -window.height(times, 1), widening, echo]
    columns = basis @ np.stack(shapes, axis=-1)
    top = _sample_at(window, np.zeros(1))
    peak_variance = float(window.covariances(top, top)[1].mean())
    doubts = levels * _SHOT_VARIANCE_ERROR * peak_variance + (levels * _SHAPE_ERROR) ** 2
    white = basis @ basis.T
    whitened = np.array(
        [
            np.linalg.solve(dark + level * shot + doubt * white, columns)
            for level, doubt in zip(levels, doubts, strict=True)
        ]
    )

    def fit(*unknowns: int) -> Floats:
        used = whitened[..., unknowns].swapaxes(-1, -2)
        return np.asarray(np.linalg.solve(used @ columns[..., unknowns], used) @ basis)

    plain = fit(0, 1, 2)
    distortions = np.array([fit(0, 1, 2, extra)[..., -1, :] for extra in (3, 4)])
    return plain[..., 2, :], plain[..., 1, :], distortions


def matched(window: PulseWindow) -> Floats:
    """The correlator shaped like the mean pulse, (phases, taps)."""
    return _without_walk(window, -window.height(window.times, 1))


def front_fit(window: PulseWindow, end: float) -> Floats:
    """The least-squares fit of the mean pulse up to ``end`` after its arrival, (phases, taps)."""
    times = window.times
    trust = scipy.special.expit((end - times) / max(window.rise / 8, 0.5))
    columns = np.stack([np.ones_like(times), window.height(times), -window.height(times, 1)], -1)
    used = (columns * trust[..., None]).swapaxes(1, 2)
    return np.asarray((np.linalg.pinv(used @ columns) @ used)[:, 2])


def optical_matched(window: PulseWindow, levels: Floats) -> Floats:
    """The correlator λ/(λ + λ0) on the mean pulse, (levels, phases, taps)."""
    height = np.maximum(window.height(window.times), 0)
    dark, shot = window.covariances(height, height)
    # λ0 is the height at which shot noise equals the rest, as the pulse's own shape sees them.
    per_height = shot.sum() / max(dark.sum(), 1e-12) * (height**2).sum() / (height**3).sum()
    saturation = 1 + np.minimum(levels * per_height, 1 / _LOWEST_LAMBDA0)[:, None, None] * height
    return _without_walk(window, -window.height(window.times, 1) / saturation**2)


def edges(
    window: PulseWindow, method: str, level: float, smoothing: float = 0.0
) -> list[TimingWeights]:
    """Constant fraction or leading edge, at each fraction of the peak that can time the pulse.

    Args:
        level: Of the pulses for which the leading edge's threshold is fixed.
        smoothing: The deviation of a Gaussian filter, in rise times.
    """
    height = window.height(window.times)
    edge = _sample_at(window, edge_times(window, _FRACTIONS), smoothing)
    if method == "leading-edge":
        weights, usable = _unit_slope(window, -edge)
        noise = np.sqrt(window.model.noise_autocovariance[0]) / (window.peak * level)
        usable &= min(_THRESHOLD_SIGMAS * noise, 0.49) <= _FRACTIONS  # Half is always allowed.
        offsets = level * (weights * height).sum(-1)
    else:
        times = np.linspace(-window.width, window.width, 201)
        top = _sample_at(window, times[window.height(times) > _TOP], smoothing).mean(0)
        # Each phase gets the fraction that its interpolated samples give, so the grid has no pull.
        fractions = (edge * height).sum(-1, keepdims=True) / (top * height).sum(-1, keepdims=True)
        weights, usable = _unit_slope(window, fractions * top - edge)
        offsets = np.zeros(weights.shape[:2])
    kept = np.flatnonzero(usable) if usable.any() else [np.searchsorted(_FRACTIONS, 0.49)]
    return [TimingWeights(weights[n], offsets[n], float(_FRACTIONS[n])) for n in kept]


def best_edge(window: PulseWindow, method: Method, level: float) -> TimingWeights:
    """The one of `edges` with the least jitter under the model, the laser's energy included."""
    options = edges(window, method, level)
    # Only real shots can vouch for a point so low on the foot.
    options = [each for each in options if each.fraction != _FRACTIONS[0]] or options
    weights = np.array([each.weights for each in options])
    dark, shot = window.covariances(weights, weights)
    walk = window.model.energy_jitter * np.array([each.offsets for each in options])
    return options[int((dark + level * shot + walk**2).mean(-1).argmin())]


def edge_times(window: PulseWindow, fractions: Floats) -> Floats:
    """When the mean pulse last rises through each fraction of its peak, before the peak."""
    times = np.linspace(0, window.foot - 1, 2048)
    lowest = np.minimum.accumulate(window.height(times))
    return np.asarray(np.interp(-fractions, -lowest, times))


def _sample_at(window: PulseWindow, times: Floats, smoothing: float = 0.0) -> Floats:
    """Weights (times, phases, taps) for the trace's interpolated height above its baseline."""
    distance = window.times - np.maximum(times, window.times[0, 1])[:, None, None]
    lanczos = np.sinc(distance) * np.sinc(distance / _INTERPOLATION_LOBES)
    lanczos[np.abs(distance) >= _INTERPOLATION_LOBES] = 0
    if smoothing:
        lanczos = scipy.ndimage.gaussian_filter1d(lanczos, smoothing * window.rise, mode="constant")
    quiet = window.times[0] <= max(window.foot - window.rise, window.times[0, 0])
    return np.asarray(lanczos / lanczos.sum(-1, keepdims=True) - quiet / quiet.sum())


def _without_walk(window: PulseWindow, weights: Floats) -> Floats:
    height = window.height(window.times)
    height -= height.mean(-1, keepdims=True)
    weights = weights - weights.mean(-1, keepdims=True)
    overlap = (weights * height).sum(-1, keepdims=True) / (height**2).sum(-1, keepdims=True)
    return _unit_slope(window, weights - overlap * height)[0]


def _unit_slope(window: PulseWindow, weights: Floats) -> tuple[Floats, Booleans]:
    """Scale to a·δ, and tell which weights respond to delay the right way at every phase."""
    slope = -(weights * window.height(window.times, 1)).sum(-1, keepdims=True)
    return weights / np.where(slope == 0, 1, slope), np.asarray((slope > 0).all(axis=(-1, -2)))
