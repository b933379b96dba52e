"""Each timing method as weights v(τ) on the samples: the arrival is the τ where v(τ)·y = offset.

For a correlator, v is the derivative of its output with respect to the delay. All but the leading
edge give zero for any baseline and any multiple of the mean pulse at τ, and are scaled so that a
pulse of level a that is δ samples later gives a·δ.
"""

import numpy as np

from apdbench.analysis._core import Booleans, Floats
from apdbench.analysis._correlators.delay.window import PulseWindow

_FRACTIONS = np.arange(0.05, 0.91, 0.05)  # Jitter is flat around the best: finer gains under 1 %.
_TOP = 0.9  # A pulse's height is read above this share of it, with less noise than at one point.
_LOWEST_LAMBDA0 = 0.03  # Of the peak. Any lower, and the weights would lie below the window's foot.
_INTERPOLATION_LOBES = 3  # Lanczos's usual choice: flat to a third of the sample rate.
_ECHO_LAG = 0.75  # In widths. A nearer second pulse shows as widening, a later one as ambiguous.
_THRESHOLD_SIGMAS = 4  # Noise must not cross the leading edge's threshold by itself.
# No calibration knows the pulse or its shot noise better than this. Without white noise in
# proportion, a bright pulse would be timed on its far foot, where the model is quiet but unsure.
_SHAPE_ERROR, _SHOT_VARIANCE_ERROR = 1e-3, 0.02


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


def optical_matched(window: PulseWindow, levels: Floats) -> Floats:
    """The correlator λ/(λ + λ0) on the mean pulse, (levels, phases, taps)."""
    height = np.maximum(window.height(window.times), 0)
    dark, shot = window.covariances(height, height)
    # λ0 is the height at which shot noise equals the rest, as the pulse's own shape sees them.
    per_height = shot.sum() / max(dark.sum(), 1e-12) * (height**2).sum() / (height**3).sum()
    saturation = 1 + np.minimum(levels * per_height, 1 / _LOWEST_LAMBDA0)[:, None, None] * height
    return _without_walk(window, -window.height(window.times, 1) / saturation**2)


def constant_fraction(window: PulseWindow, level: float) -> tuple[Floats, float]:
    """The edge less a fraction of the peak, (phases, taps), and the best fraction at ``level``."""
    height = window.height(window.times)
    edges = _sample_at(window, edge_times(window, _FRACTIONS))
    times = np.linspace(-window.width, window.width, 201)
    top = _sample_at(window, times[window.height(times) > _TOP]).mean(0)
    # Each phase gets the fraction that its interpolated samples give, so the grid has no pull.
    fractions = (edges * height).sum(-1, keepdims=True) / (top * height).sum(-1, keepdims=True)
    weights, usable = _unit_slope(window, fractions * top - edges)
    dark, shot = window.covariances(weights, weights)
    best = int(np.where(usable, (dark + level * shot).mean(-1), np.inf).argmin())
    return weights[best], float(_FRACTIONS[best])


def leading_edge(window: PulseWindow, level: float) -> tuple[Floats, Floats, float]:
    """Weights (phases, taps), offsets (phases,) and the best threshold, as a fraction of the peak.

    The threshold is fixed for pulses of ``level``, allowing for the laser's energy jitter.
    """
    weights, usable = _unit_slope(window, -_sample_at(window, edge_times(window, _FRACTIONS)))
    offsets = level * (weights * window.height(window.times)).sum(-1)
    dark, shot = window.covariances(weights, weights)
    variance = dark + level * shot + (window.model.energy_jitter * offsets) ** 2
    noise = np.sqrt(window.model.noise_autocovariance[0]) / (window.peak * level)
    usable &= min(_THRESHOLD_SIGMAS * noise, 0.49) <= _FRACTIONS  # Half height is always allowed.
    best = int(np.where(usable, variance.mean(-1), np.inf).argmin())
    return weights[best], offsets[best], float(_FRACTIONS[best])


def edge_times(window: PulseWindow, fractions: Floats) -> Floats:
    """When the mean pulse last rises through each fraction of its peak, before the peak."""
    times = np.linspace(0, window.foot - 1, 2048)
    lowest = np.minimum.accumulate(window.height(times))
    return np.asarray(np.interp(-fractions, -lowest, times))


def _sample_at(window: PulseWindow, times: Floats) -> Floats:
    """Weights (times, phases, taps) for the trace's interpolated height above its baseline."""
    distance = window.times - np.maximum(times, window.times[0, 1])[:, None, None]
    lanczos = np.sinc(distance) * np.sinc(distance / _INTERPOLATION_LOBES)
    lanczos[np.abs(distance) >= _INTERPOLATION_LOBES] = 0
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
