"""A model's independent parts together: their totals, and whose turn it is."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pyomo_scm.evaluation.estimate import Estimate
from pyomo_scm.methods.coordinator.sampled_part import SampledPart
from pyomo_scm.methods.coordinator.tree_part import TreePart
from pyomo_scm.running.progress import is_refuted

_LEAST_SHARE = 0.01  # of the turns, so that no part is left for good on the strength of one estimate


class Parts:
    def __init__(self, parts: Sequence[SampledPart | TreePart], offset: float) -> None:
        self.all, self.offset = parts, offset
        self.sampled = [part for part in parts if isinstance(part, SampledPart)]
        self.trainers = [part.benders for part in parts]
        self._credit = dict.fromkeys(parts, 1 - _LEAST_SHARE / 2)

    @property
    def bound(self) -> float:
        return self.offset + sum(trainer.bound for trainer in self.trainers)

    @property
    def bound_is_exact(self) -> bool:
        return all(trainer.bound_is_exact for trainer in self.trainers)

    @property
    def risk_adjusted(self) -> float:
        return self.offset + sum(part.risk_adjusted for part in self.all if isinstance(part, TreePart))

    @property
    def finished(self) -> bool:
        return all(part.finished for part in self.all)

    @property
    def is_refuted(self) -> bool:
        """Whether a sampled bound is below the profit, both in some part and in all."""
        found = self.estimate()
        return any(part.is_refuted for part in self.sampled) and is_refuted(self.bound, found.profit, found.error)

    def estimate(self, error: float = math.inf) -> Estimate:
        """The profit on validation paths, with enough of them for about this interval."""
        each = [part.estimate() for part in self.all]
        if error < (total := math.hypot(*(found.error for found in each))):
            each = [part.estimate(found.error * error / total) for part, found in zip(self.all, each, strict=True)]
        profit, broken = self.offset + sum(found.profit for found in each), 0.0
        for found in each:
            broken += found.broken * (1 - broken)
        return Estimate(profit, math.hypot(*(found.error for found in each)), broken=broken)

    def share_tolerance(self, tolerance: float, default: float) -> None:
        """Give each part its share of the target gap. Its own profit is no guide, as goodwill can swell that."""
        worth = sum(abs(trainer.bound) for trainer in self.trainers)
        for part in self.sampled if 0 < worth < math.inf else ():
            share = abs(part.benders.bound) / worth
            part.tolerance, part.contest.material = share * tolerance, share * (tolerance or default)

    def due(self) -> list[SampledPart | TreePart]:
        """The parts that step now, the widest gap first. After a first turn each, turns follow the gaps."""
        unfinished = [part for part in self.all if not part.finished]
        gaps: dict[object, float] = {part: part.gap for part in self.sampled if not part.finished}
        widest = max(gaps.values(), default=0.0)
        total = sum(max(gap, 0.0) for gap in gaps.values())
        for sampled in self.sampled if 0 < total < math.inf else ():
            sampled.time_share = max(gaps.get(sampled, 0.0), 0.0) / total
        for part in unfinished:
            share = gaps.get(part, widest) / widest if 0 < widest < math.inf else 1.0
            self._credit[part] = self._credit[part] % 1 + max(share, _LEAST_SHARE)
        return sorted((part for part in unfinished if self._credit[part] >= 1), key=lambda p: -gaps.get(p, widest))
