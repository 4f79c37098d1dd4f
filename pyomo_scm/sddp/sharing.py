"""Iterations that share duals: when they pay, and how each divides its solves between the two passes."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_scm.running.job import Stream
from pyomo_scm.sddp.protocols import Stop, Trials
from pyomo_scm.sddp.shared_duals import SharedDuals
from pyomo_scm.sddp.trainer import Trainer

_FIRST_ITERATION = 4  # earlier ones solve every outcome, and so find out if feasibility cuts are needed
_FEWEST_OUTCOMES = 8  # with fewer, a path and its backward solves cost nearly as much as solving them all
_GROWTH = 0.03  # paths are this, times the outcomes, times the iteration to the power 1.5. Half or twice does as well.
_ERROR = 0.15  # of the residual: the tangents' error that is aimed for. At 0.5 a hydro bound takes twice as long.
_STEP = 1.3  # the most by which the ratio changes at once, since one iteration's error is noisy
_MOST_RATIO = 0.5  # of the outcomes. More solves for each path gain nothing.
_MOST_SOLVES = 5000  # in a stage's backward pass: searching more tangents takes longer than a solve
_PATHS_A_CUT = 4  # at most so many paths for each new cut of the last iteration. More would repeat known cuts.
_POOL_SHARE = 0.7  # of `max_cuts`, that one iteration may fill; its paths may fill half of that


@dataclass
class Sharing:
    ratio: float = 1.0  # backward solves for each path
    is_spent: bool = False  # whether, even at the highest ratio, the tangents err by more than cuts gain
    new_cuts: float = np.inf  # in a stage, in the last iteration
    spare: Trials = field(default_factory=dict)

    def pays(self, trainer: Trainer) -> bool:
        """Only solving every outcome can tell that no cut would gain, or find each one that has no solution."""
        outcomes, is_begun = _outcomes(trainer), trainer.iteration >= _FIRST_ITERATION and trainer.residual < np.inf
        is_cheaper = outcomes >= _FEWEST_OUTCOMES and not self.is_spent
        return is_begun and is_cheaper and not trainer.idle and can_share(trainer) and not trainer.feasibility_cuts

    def iterate(self, trainer: Trainer, stop: Stop) -> None:
        team, (paths, solves) = trainer.job.team, self._sizes(trainer)
        rng = trainer.job.rng(Stream.TRAINING, trainer.index, trainer.iteration + 1, team.rank)
        room = max(int(_POOL_SHARE * trainer.settings.max_cuts / team.ranks) - paths, 0)
        spare = {node: rng.permutation(states)[:room] for node, states in self.spare.items()}
        shared = SharedDuals(trainer.generator, solves, trainer.residual / trainer.money, spare, rng)
        if (trials := shared.trial_states(paths, rng, stop)) is None:
            return
        before = sum(pool.made for pool in trainer.pools)
        trainer.backward(trials, stop, shared)
        self.new_cuts = (sum(pool.made for pool in trainer.pools) - before) / max(len(trials), 1)
        error, self.spare = trainer.money * float(np.mean(team.gather(shared.error))), shared.reached
        change = error / (_ERROR * trainer.residual) if trainer.residual else _STEP
        most = max(_MOST_RATIO * _outcomes(trainer), 1.0)
        self.is_spent = self.ratio >= most and error > trainer.residual
        self.ratio = float(np.clip(self.ratio * np.clip(change, 1 / _STEP, _STEP), 1.0, most))

    def _sizes(self, trainer: Trainer) -> tuple[int, int]:
        """The paths and the backward solves, on each rank."""
        settings, outcomes, ranks = trainer.settings, _outcomes(trainer), trainer.job.team.ranks
        most = min(_POOL_SHARE * settings.max_cuts / 2, max(_PATHS_A_CUT * self.new_cuts, outcomes))
        paths = min(_GROWTH * outcomes * (_FIRST_ITERATION + trainer.iteration) ** 1.5, most) / ranks
        paths = max(min(paths, outcomes * settings.forward_paths), 2)
        return int(paths), min(int(self.ratio * paths), _MOST_SOLVES)


def can_share(trainer: Trainer) -> bool:
    """Duals fit another outcome only if its costs, its matrix and its cuts are the same."""
    part, stages = trainer.part, trainer.stages
    is_alike = not any(len(s.random_profit) or len(s.random_matrix) or len(s.random_inflow) for s in stages)
    is_line = part.loop is None and trainer.timeline.part is part and not any(pool.markov for pool in trainer.pools)
    is_linear = not len(part.flat.integers) and trainer.settings.sampling != "fresh"
    return is_alike and is_line and is_linear and trainer.engine == "dense"


def _outcomes(trainer: Trainer) -> float:
    """In a stage after the first, on average."""
    return sum(len(sample.probabilities) for sample in trainer.samples[1:]) / max(len(trainer.samples) - 1, 1)
