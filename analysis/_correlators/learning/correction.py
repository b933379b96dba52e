"""The change to timing weights that the shots' measured covariance asks for.

The best linear timing is Σ⁻¹m′. With Σ measured, that is any sound set of weights plus the
regression of its errors on what each shot leaves unfitted. A ridge on that regression falls back
on the sound weights where shots are few.
"""

from collections.abc import Sequence

import numpy as np
from scipy import interpolate, linalg

from apdbench.analysis._core import Floats
from apdbench.analysis._correlators.delay import PulseWindow
from apdbench.analysis._correlators.learning.pulses import SIGNS, OwnPulses, delays_of
from apdbench.analysis._correlators.learning.scatter import Yardstick

# Knots resolve the rise, and beyond it lie a quarter of their distance apart: about 45 in all.
# Half or twice as many move the scatter by under 2 %.
_KNOTS_PER_RISE, _KNOT_GROWTH = 6, 0.25
# Over the features' mean power: from no correction to plain least squares.
_RIDGES = 10.0 ** np.arange(3, -5.5, -0.5)
# In samples. Splines so far apart are blind at Nyquist, where aliasing would betray the grid.
_ON_GRID_SPACING = 2.0
_INNER_FOLDS = 8
_NEGLIGIBLE = 0.01  # Of a spline, whose greatest height is about 0.7.
# A shot that leaves this many times the usual residual, as with pile-up, is given less say.
_LARGEST_RESIDUAL = 3
# Weights that follow a share ε less of the delay seem to gain 2ε of the variance. With this
# penalty on ε², the regression stops at half a per cent.
_SLOPE_PENALTY = 200
_NOISE_DOUBT = 1.2  # On a variance that the model gives.
_SLOPE_SHOTS = 300  # Enough for a mean slope, whose noise all but cancels.


class Shapes:
    """What a correction is a sum of: cubic splines that see no baseline and no mean pulse.

    Attributes:
        weights: Shape (shapes, phases, taps), mixed so that the ridge treats all alike.
        fits: Plain weights for a pulse's level and its delay, from the same samples.
    """

    def __init__(self, pulses: OwnPulses) -> None:
        window = pulses.bank.window
        times = window.times
        edge = float(times[0, window.height(times[0], 1).argmax()])
        knots = _knots(window, edge, _ON_GRID_SPACING if pulses.on_grid else 1.0)
        splines = interpolate.BSpline(knots, np.eye(len(knots) - 4), 3)
        weights = np.moveaxis(splines(np.clip(times, knots[3], knots[-4])), -1, 0)
        # Weights that end abruptly would jump as the window moves on by a sample, and so tell where
        # the pulse is on the grid. Nor may they rest on samples that were filled in.
        barred = ~pulses.recorded
        barred[[0, -1]] = True
        weights = weights[weights[:, :, barred].max(axis=(1, 2)) < _NEGLIGIBLE]
        # Samples far from the rise seldom tell its time, so they cost more.
        cost = 1 + ((times - edge) / (window.rise + window.width / 2)) ** 2
        # The fits are splines too: the model's pulse may be wrong between the samples.
        pulse = np.stack([np.ones_like(times), window.height(times), -window.height(times, 1)])
        seen = np.tensordot(weights, pulse, ((1, 2), (1, 2))) / window.phases
        mixes = np.linalg.pinv(np.tensordot(weights * cost, weights, ((1, 2), (1, 2)))) @ seen
        fits = np.tensordot(np.linalg.pinv(seen.T @ mixes) @ mixes.T, weights, 1)
        baseline = fits[0] / (fits[0].sum(axis=-1, keepdims=True) + 1e-30)
        weights = weights - np.tensordot(seen[:, :2], fits[:2], 1)
        self.fits, weights = (w - w.sum(-1, keepdims=True) * baseline for w in (fits[1:], weights))
        powers, modes = np.linalg.eigh(np.tensordot(weights * cost, weights, ((1, 2), (1, 2))))
        kept = powers > 1e-4 * powers.max(initial=0.0)
        self.weights = np.tensordot((modes[:, kept] / np.sqrt(powers[kept])).T, weights, 1)


def _knots(window: PulseWindow, edge: float, least: float) -> Floats:
    finest, knots = max(window.rise / _KNOTS_PER_RISE, least), [edge]
    for side, end in ((-1, window.times[0, 0]), (1, window.times[0, -1])):
        at, beyond = edge, 0
        while beyond < 4:
            at += side * max(finest, _KNOT_GROWTH * (abs(at - edge) - window.rise))
            knots.append(at)
            beyond += side * (at - end) >= 0
    return np.sort(knots)


def corrected(
    channels: Sequence[OwnPulses],
    starts: Sequence[Floats],
    shapes: Sequence[Shapes],
    yardstick: Yardstick,
    *,
    by_modes: bool = False,
) -> list[Floats]:
    """Weights for the signal and any reference that improve on ``starts``, if any do.

    Args:
        by_modes: Begin from the weights with the least electronic noise, and change them only
            along what varies more than that noise explains. Few shots are enough for that.
    """
    arrivals = [pulses.arrivals(start) for pulses, start in zip(channels, starts, strict=True)]
    bases, moves, slope_errors, first_errors = zip(
        *map(_effects, channels, starts, shapes, arrivals), strict=True
    )
    errors = yardstick.errors(delays_of(channels, arrivals))
    features = yardstick.errors(
        np.hstack([s * each for s, each in zip(SIGNS, moves, strict=False)])
    )
    sizes = np.linalg.norm(features, axis=1) + 1e-30
    say = (
        yardstick.weights(errors) * np.minimum(_LARGEST_RESIDUAL * np.median(sizes) / sizes, 1) ** 2
    )
    features, errors = (each - np.average(each, 0, say) for each in (features, errors))

    locked = linalg.block_diag(*slope_errors)
    first_error, strength = np.concatenate(first_errors), _SLOPE_PENALTY * (say @ errors**2)
    quietest, modes = np.zeros(features.shape[1]), np.eye(features.shape[1])
    if by_modes:
        quietest, modes = _modes(channels, starts, bases, features, say, yardstick)
        errors, first_error = errors + features @ quietest, first_error + locked @ quietest
        features, locked = features @ modes, locked @ modes
    penalty, owed = strength * locked.T @ locked, strength * locked.T @ first_error
    gram, moment = (features.T * say) @ features, features.T @ (say * errors)
    ridges = _RIDGES * np.trace(gram) / max(len(gram), 1) + 1e-300

    def fits(gram: Floats, moment: Floats) -> Floats:
        powers, axes = np.linalg.eigh(gram + penalty)
        return np.asarray(
            -axes @ ((axes.T @ (moment + owed))[:, None] / (np.abs(powers)[:, None] + ridges))
        )

    left = np.empty((len(errors), len(ridges)))
    for fold in np.array_split(np.arange(len(errors)), _INNER_FOLDS):
        held = features[fold].T * say[fold]
        others = fits(gram - held @ features[fold], moment - held @ errors[fold])
        left[fold] = errors[fold, None] + features[fold] @ others
    best = fits(gram, moment)[:, yardstick.losses(left).mean(axis=0).argmin()]
    parts = np.split(quietest + modes @ best, [len(bases[0])])
    return [
        start + np.tensordot(part, basis, 1)
        for start, part, basis in zip(starts, parts, bases, strict=False)
    ]


def _modes(
    channels: Sequence[OwnPulses],
    starts: Sequence[Floats],
    bases: Sequence[Floats],
    features: Floats,
    say: Floats,
    yardstick: Yardstick,
) -> tuple[Floats, Floats]:
    """The sum of shapes that leaves the least electronic noise, and columns of other such sums.

    Those are the features' principal components, each scaled by its share that is not noise.
    """
    blocks = []
    for pulses, start, basis in zip(channels, starts, bases, strict=True):
        levels = pulses.levels[1:-1] if yardstick.moving else pulses.levels
        dark = pulses.bank.window.dark_covariance(np.vstack([start[:1], basis[:, 0]]))
        blocks.append(dark * np.average(levels**-2, 0, say))
    powers, axes = np.linalg.eigh(linalg.block_diag(*(each[1:, 1:] for each in blocks)))
    whiten = axes / np.sqrt(np.maximum(powers, 1e-6 * powers.max(initial=0.0)) + 1e-300)
    quietest = -whiten @ whiten.T @ np.concatenate([each[0, 1:] for each in blocks])
    white = features @ whiten
    powers, axes = np.linalg.eigh((white.T * say) @ white / say.sum())
    # Marchenko and Pastur: noise alone gives no component more than this.
    edge = _NOISE_DOUBT * (1 + np.sqrt(len(powers) / len(features))) ** 2
    real = powers > edge
    return quietest, whiten @ axes[:, real] * (1 - edge / powers[real])


def _effects(
    pulses: OwnPulses, start: Floats, shapes: Shapes, arrivals: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The shapes to add to ``start``, how each moves each arrival, their errors of slope, and its.

    They are changed so as to move neither the measured mean pulse's arrival nor its slope.
    """
    every = np.concatenate([[start], shapes.fits, shapes.weights])
    values, falls = pulses.responses(every, arrivals)
    means = np.array([values.sum(axis=0), falls.sum(axis=0)]) / pulses.levels.sum()
    mix = np.linalg.lstsq(means[:, 1:3], means[:, 3:], rcond=None)[0]
    basis, slope = shapes.weights - np.tensordot(mix.T, shapes.fits, 1), max(means[1, 0], 1e-3)
    moves = (values[:, 3:] - values[:, 1:3] @ mix) / (slope * pulses.levels[:, None])
    # Sampled splines alias a little, and a large sum of them could rest on the grid by that. It
    # would then answer a move of the pulse otherwise than a move of its own.
    few = np.arange(0, len(arrivals), len(arrivals) // _SLOPE_SHOTS + 1)
    by_pulse = pulses[few].differentiated().responses(basis, arrivals[few])[0]
    pull = (by_pulse + falls[few, 3:] - falls[few, 1:3] @ mix).sum(axis=0) / pulses.levels[
        few
    ].sum()
    rows = np.vstack([pulses.locked @ basis[:, 0].T, pull])
    return basis, moves, rows / slope, np.append(pulses.locked @ start[0], 0) / slope
