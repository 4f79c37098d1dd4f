"""Keeps the greedy policies of a few earlier moments in training, to average with the newest."""

from typing import NamedTuple

from pyomo_scm.policies.averaged import AveragedGreedy
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.sddp.trainer import Trainer

_KEPT = 2  # on hydro models one gains 0.35% of the cost, two gain 0.5%, and five 0.55%
_SPACING = 1.15  # times the work of the last snapshot. Closer ones share most of their cuts, and so their errors.
_STALE = 0.6  # of the work so far: the cuts from before that are worse, not just different
_MOST_CELLS = 6_000_000  # in all the pools. A snapshot of more would take over 130 MB, and up to four are held.


class Snapshot(NamedTuple):
    policy: Greedy
    work: float
    feasibility_cuts: int


class Snapshots:
    def __init__(self, trainer: Trainer) -> None:
        self._trainer, self._kept = trainer, list[Snapshot]()

    def take(self) -> None:
        """If one is due. Until cuts are retired, an earlier pool has none that the newest lacks."""
        trainer, pools = self._trainer, self._trainer.pools
        is_due = not self._kept or trainer.work >= _SPACING * self._kept[-1].work
        is_renewed = any(pool.made > pool.count for pool in pools)
        fits = sum(pool.count * pool.width for pool in pools) <= _MOST_CELLS
        is_plain = not len(trainer.part.flat.integers) and trainer.part.loop is None  # on a cycle it gained nothing
        if is_due and is_renewed and fits and is_plain:
            self._kept = [*self._kept, Snapshot(trainer.policy(), trainer.work, trainer.feasibility_cuts)][-_KEPT:]

    def policy(self) -> Greedy:
        """The newest greedy policy, averaged with those that are still of use."""
        trainer, newest = self._trainer, self._trainer.policy()
        recent = [each for each in self._kept if _STALE * trainer.work <= each.work]
        earlier = [each.policy for each in recent if each.feasibility_cuts == trainer.feasibility_cuts]
        return AveragedGreedy(newest.part, newest.pools, newest.engine, earlier) if earlier else newest
