"""The threshold's check on recorded noise, which overrules a model that it contradicts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from apdbench.analysis._core import Floats
from apdbench.analysis._correlators.detection.alarms import Clustering, Scan

# A rate counts as verified where the records would hold this many false alarms.
_VERIFYING_ALARMS = 10
# Fewer blocks show no tail at all, and this many verify a rate of 1 %.
_FEWEST_BLOCKS, _WANTED_BLOCKS = 30, 1000
# Samples of a block, so that it holds several independent outputs.
_SHORTEST_BLOCK = 64
# The threshold is tied to the top 1 % of the blocks; this many give their rate to 14 %.
_DEEPEST_ANCHOR = 50
# The tail is tested where these many alarms are due: far out for spikes, further in for its width.
_TESTED_ALARMS = (0.001, 0.03, 0.5, 3, 200)
# How often one such test overrules a right model.
_SIGNIFICANCE = 1e-3
# Smaller departures from the model are within its own accuracy.
_TOLERATED = 1.25


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredNoise:
    """The statistic's largest values in blocks of pulse-free samples.

    Attributes:
        maxima: One for each block, in descending order.
        heavier, lighter: Whether some threshold is exceeded clearly more, or less, than modelled.
        anchor_rank, anchor_ratio: The last rank that is well measured, and the measured
            threshold there over the model's.
        variance: Of the statistic, where the model has 1.
    """

    maxima: Floats
    clustering: Clustering
    heavier: bool
    lighter: bool
    anchor_rank: int
    anchor_ratio: float
    variance: float
    verified_pfa: float

    @classmethod
    def of(cls, scan: Scan) -> MeasuredNoise | None:
        """Run the filter of ``scan`` over its model's noise records, if there are enough."""
        records = scan.record.model.noise_records
        energies = scan.sliding.weights**2
        # Records that cannot hold the weights' main lobe would test another statistic.
        if records is None or records.shape[1] < 2 * energies.sum() / energies.max():
            return None
        count, points = records.shape
        shortest = max(_SHORTEST_BLOCK, 2 * len(scan.sliding.weights))
        wanted = min(scan.gate[1] - scan.gate[0], records.size // _WANTED_BLOCKS)
        length = points // max(points // max(wanted, shortest), 1)
        blocks = count * (points // length)
        if blocks < _FEWEST_BLOCKS:
            return None
        rank = min(max(blocks // 100, _VERIFYING_ALARMS), _DEEPEST_ANCHOR)
        first = (points - length) // 2
        block = scan.moved(points, (first, first + length), rank / blocks)
        clustering = block.clustering(rank / blocks)

        noise = scan.sliding.slide(records - records.mean(axis=1, keepdims=True)) * block.scales
        in_blocks = noise[:, : points - points % length].reshape(blocks, length)
        maxima = np.sort(in_blocks.max(axis=1))[::-1]
        expected = np.array([rank, *(n for n in _TESTED_ALARMS if n < blocks / 4)])
        # Frequent crossings are the thermal noise's, and bunch otherwise than rare avalanches.
        bunching = [block.clustering(n / blocks) if n > rank else clustering for n in expected]
        modelled = [
            block.law.quantile(each.log_single(n / blocks))
            for each, n in zip(bunching, expected, strict=True)
        ]
        seen = (maxima > np.array(modelled)[:, None]).sum(axis=1)
        too_many = special.gammainc(seen, expected * _TOLERATED) < 2 * _SIGNIFICANCE
        too_few = special.pdtr(seen, expected / _TOLERATED) < _SIGNIFICANCE
        in_block = _VERIFYING_ALARMS / blocks
        in_gate = 1 - (1 - in_block) ** ((scan.gate[1] - scan.gate[0]) / length)
        return cls(
            maxima=maxima,
            clustering=clustering,
            heavier=bool(too_many.any()),
            lighter=bool(too_few.any()),
            anchor_rank=rank,
            anchor_ratio=_exceeded_by(maxima, rank) / modelled[0],
            variance=float(np.mean(noise**2)),
            verified_pfa=max(in_gate, math.exp(clustering.log_single(in_block))),
        )

    @property
    def contradicts_model(self) -> bool:
        return self.heavier or self.lighter

    def threshold(self, log_single: float, modelled: float) -> float:
        """The threshold for the rate at which the model's would be ``modelled``."""
        if not self.contradicts_model:
            return modelled
        alarms = self.clustering.gate_probability(log_single) * len(self.maxima)
        if alarms >= self.anchor_rank:
            return _exceeded_by(self.maxima, alarms)
        rescaled = modelled * self.anchor_ratio
        if not self.heavier:
            return rescaled
        # Beyond the data the tail is taken to be exponential, as steep as its largest values.
        ranks = [rank for rank in (_VERIFYING_ALARMS, self.anchor_rank) if rank > alarms]
        return max(rescaled, *(self._extrapolated(rank, alarms) for rank in ranks))

    def _extrapolated(self, rank: int, alarms: float) -> float:
        base = self.maxima[rank]
        return float(base + (self.maxima[:rank].mean() - base) * math.log(rank / alarms))


def _exceeded_by(maxima: Floats, alarms: float) -> float:
    # Half a standard error of the count is given to the safe side.
    rank = alarms - math.sqrt(alarms) / 2
    return float(np.interp(rank, np.arange(len(maxima)) + 1, maxima))
