"""What weights see of the receiver in a record of some length, once its mean is taken off."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apdbench.analysis._core import Floats, Integers, ReceiverModel, convolve
from apdbench.analysis._correlators.detection.correlations import Arrivals, Correlations
from apdbench.analysis._correlators.detection.jumps import gain_grid

# Arrival times that are told apart under the weights: enough for their finest detail.
_TIME_STEPS = 512
# As the kernel cuts a record up to look for echoes.
_STRETCHES, _SHORTEST_STRETCH = 32, 16


@dataclass(frozen=True, eq=False)
class RecordRows:
    """One set of weights in each row, for the samples from ``start`` on."""

    weights: Floats
    start: int

    @property
    def samples(self) -> Integers:
        return self.start + np.arange(self.weights.shape[1])


@dataclass(frozen=True, eq=False)
class Filter:
    """Sliding weights. ``weights[origin]`` meets the sample at which the pulse peaks."""

    weights: Floats
    origin: int

    def rows(self, positions: Integers, points: int, scales: Floats | float = 1.0) -> RecordRows:
        """The weights at each of the ascending ``positions``, cut to the record."""
        start = max(int(positions[0]) - self.origin, 0)
        stop = min(int(positions[-1]) - self.origin + len(self.weights), points)
        taps = np.arange(start, stop) - positions[:, None] + self.origin
        placed = np.pad(self.weights, 1).take(taps + 1, mode="clip")
        return RecordRows(placed * np.reshape(scales, (-1, 1)), start)

    def slide(self, values: Floats) -> Floats:
        """The weighted sum at each position of each row, with zeros beyond the ends."""
        full = convolve(values, self.weights[::-1])
        return np.asarray(full[:, len(self.weights) - 1 - self.origin :][:, : values.shape[1]])


@dataclass(frozen=True, eq=False)
class Record:
    """A record of ``points`` samples. Arrival times are in fine steps after its first sample."""

    model: ReceiverModel
    points: int

    @cached_property
    def autocovariance(self) -> Floats:
        """Of all the noise without a pulse, dark avalanches included."""
        model = self.model
        overlap = convolve(model.response, model.response[::-1])[len(model.response) - 1 :]
        dark = model.dark_rate_hz * model.fine_dt_s * model.excess_noise
        lags = dark * overlap[:: model.oversampling]
        return np.asarray(np.polynomial.polynomial.polyadd(model.noise_autocovariance, lags))

    @cached_property
    def density(self) -> float:
        """The variance of the sum of a stretch of noise, over its length."""
        lags = self.autocovariance[: max(self.points // _STRETCHES, _SHORTEST_STRETCH)]
        shares = 1 - np.arange(len(lags)) / max(self.points // _STRETCHES, _SHORTEST_STRETCH)
        return float(2 * shares @ lags - lags[0])

    def deviations(self, sliding: Filter) -> Floats:
        """The standard deviation of the correlation at each position, without a pulse."""
        lags, taps = self.autocovariance, len(sliding.weights)
        first = np.clip(sliding.origin - np.arange(self.points), 0, taps)
        stop = np.clip(sliding.origin + self.points - np.arange(self.points), 0, taps)
        heads = _leading_variances(sliding.weights, lags)
        tails = _leading_variances(sliding.weights[::-1], lags)
        own = np.where(first == 0, heads[stop], tails[taps - first])
        for position in np.flatnonzero((first > 0) & (stop < taps)):
            inside = sliding.weights[first[position] : stop[position]]
            own[position] = _leading_variances(inside, lags)[-1]
        with_mean = self._covariance_with_mean(lags, np.arange(self.points))
        sums = np.append(0.0, np.cumsum(sliding.weights))
        total = sums[stop] - sums[first]
        variance = own + total * (total * with_mean.mean() - 2 * sliding.slide(with_mean[None])[0])
        return np.asarray(np.sqrt(np.maximum(variance, 1e-12 * heads[-1])))

    def filtered_correlation(self, sliding: Filter) -> Floats:
        """Between the weighted sums of noise that lie 0, 1, ... positions apart."""
        lags = self.autocovariance[: self.points]
        overlap = convolve(sliding.weights, sliding.weights[::-1])
        covariance = convolve(np.concatenate([lags[:0:-1], lags]), overlap)
        covariance = covariance[len(covariance) // 2 :]
        # Taking off the mean takes off what all positions share.
        shared = (2 * covariance[: self.points].sum() - covariance[0]) / (2 * self.points)
        return np.asarray((covariance - shared) / (covariance[0] - shared))[: self.points]

    def correlations(self, rows: RecordRows) -> Correlations:
        """Their joint law without a pulse."""
        model, lags = self.model, self.model.noise_autocovariance
        near = lags[: rows.weights.shape[1]]
        kernel = np.concatenate([near[:0:-1], near])
        smoothed = convolve(rows.weights, kernel)[:, len(near) - 1 :][:, : rows.weights.shape[1]]
        totals = rows.weights.sum(axis=1)
        cross = np.outer(rows.weights @ self._covariance_with_mean(lags, rows.samples), totals)
        shares = np.maximum(1 - np.arange(len(lags)) / self.points, 0)
        of_mean = (2 * shares @ lags - lags[0]) / self.points
        covariance = rows.weights @ smoothed.T + of_mean * np.outer(totals, totals) - 2 * cross
        return Correlations(
            (covariance + covariance.T) / 2,
            self._dark(rows),
            Arrivals.none(len(totals)),
            gain_grid(model.gain_law, model.gain, model.excess_noise),
            model.energy_jitter,
        )

    def light(self, rows: RecordRows, arrival: int) -> Arrivals:
        """The photoelectrons of a pulse at the calibration's level."""
        counts = self.model.counts
        times = arrival - self.model.peak_index + np.arange(len(counts), dtype=np.float64)
        first, last, step = self._reach(rows)
        # All that the weights do not reach only lifts the record's mean, and is lumped.
        groups = np.clip((times - first) // step + 1, 0, (last - first) // step + 2)
        groups = groups.astype(np.int64)
        lumped = np.bincount(groups, counts)
        used = lumped > 1e-9 * lumped.sum()
        centres = np.bincount(groups, counts * times)[used] / lumped[used]
        return Arrivals(np.asarray(lumped[used], dtype=np.float64), self._effects(rows, centres))

    def pulse(self, samples: Integers, arrival: int) -> Floats:
        """The measured mean pulse at these samples."""
        steps = samples * self.model.oversampling - arrival + self.model.peak_index
        return np.asarray(np.pad(self.model.pulse, 1).take(steps + 1, mode="clip"))

    def pulse_means(self, rows: RecordRows, arrival: int) -> Floats:
        """What the measured mean pulse adds to each correlation."""
        reach = len(self.model.pulse) // self.model.oversampling + 2
        centre = arrival // self.model.oversampling
        around = np.arange(max(centre - reach, 0), min(centre + reach, self.points))
        lift = self.pulse(around, arrival).sum() / self.points
        return np.asarray(rows.weights @ (self.pulse(rows.samples, arrival) - lift))

    def _dark(self, rows: RecordRows) -> Arrivals:
        model = self.model
        if model.dark_rate_hz == 0:
            return Arrivals.none(len(rows.weights))
        first, last, step = self._reach(rows)
        times = np.arange(first, last + 1, step, dtype=np.float64)
        effects = self._effects(rows, times)
        inside = int(np.count_nonzero((times >= 0) & (times < self.points * model.oversampling)))
        elsewhere = max(self.points * model.oversampling - inside * step, 0)
        lift = model.response.sum() / model.oversampling / self.points
        return Arrivals(
            model.dark_rate_hz * model.fine_dt_s * np.append(np.full(len(times), step), elsewhere),
            np.column_stack([effects, -lift * rows.weights.sum(axis=1)]),
        )

    def _reach(self, rows: RecordRows) -> tuple[int, int, int]:
        """The first and last arrival times that the weights see, and a step that resolves them."""
        model = self.model
        span = (rows.weights.shape[1] - 1) * model.oversampling
        last = rows.start * model.oversampling + span + model.response_origin
        step = max(1, model.oversampling // 4, math.ceil(span / _TIME_STEPS))
        return last - span - len(model.response) + 1, last, step

    def _effects(self, rows: RecordRows, times: Floats) -> Floats:
        model = self.model
        steps = np.arange(len(model.response))
        lags = model.response_origin - times
        at_samples = rows.samples[:, None] * model.oversampling + lags
        responses = np.interp(at_samples, steps, model.response, left=0.0, right=0.0)
        ends = np.array([[-0.5], [self.points - 0.5]]) * model.oversampling + lags
        before, within = np.interp(ends, steps + 0.5, np.cumsum(model.response), left=0.0)
        lifts = (within - before) / model.oversampling / self.points
        return np.asarray(rows.weights @ responses - np.outer(rows.weights.sum(axis=1), lifts))

    def _covariance_with_mean(self, lags: Floats, samples: Integers) -> Floats:
        sums = np.cumsum(lags)
        both_ways = sums.take([samples, self.points - 1 - samples], mode="clip").sum(axis=0)
        return np.asarray((both_ways - lags[0]) / self.points)


def _leading_variances(weights: Floats, lags: Floats) -> Floats:
    """The variance of the sum over the first 0, 1, ... of the weights."""
    earlier = convolve(weights, lags[: len(weights)])[: len(weights)]
    return np.append(0.0, np.cumsum(weights * (2 * earlier - weights * lags[0])))
