"""A bound that is a constant plus the optima of some easier problems, its terms. SDDP bounds each term.

Work goes to the terms that take most off the bound for it. When they have little left, a tighter level takes over.
"""

import hashlib
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.policies.decision_rule import DecisionRule
from pyomo_scm.portfolio.budget import Budget
from pyomo_scm.portfolio.task import DONE, USUAL_GAIN, Forecast, Repeatable
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import Progress
from pyomo_scm.running.team import Team
from pyomo_scm.running.work import lp_work
from pyomo_scm.sddp.forward import SampledPass
from pyomo_scm.sddp.sample import OUTCOMES
from pyomo_scm.sddp.trainer import Trainer
from pyomo_scm.sddp.trust_region import LITTLE

_VISITS_A_STEP, _WORTH_A_VISIT = 12, 0.2  # enough to share among cores, if each gains this share of what the best does
_ITERATIONS_A_VISIT = 2  # most of the saving of a problem with a few states comes in its first two
_PATHS, _RADIUS = 24, 0.08  # many paths near a fair policy reach the same bound in fewer iterations
_FIRST_VISIT, _SET_UP_WORK = 2.5, 0.004  # what a term's first visit costs, in visits; and its set-up, for each period
_AN_ENTRY = 1.5e-4  # the work of a first step, for each entry of the matrix
_OVERHEAD = 14  # columns a period, whose solves take as long as the Python around them
_LEAST_YIELD = 0.3  # of its prior gain is expected of a term, however little those begun so far have saved
_STALLED = 0.01  # of the residual may still be saved for each state, even where the bound has stood still
_SPENT = 0.075  # of the gap: a level with less gain left gives way to the next
_SUCCESSOR = 3  # times the work so far: what the next level needs to overtake this one
_FAR = 3  # a bound that is over so many gaps above the profit spends most of its gain on catching up
_IN_THE_END = 2.5  # gains of doubling: all that is left, if the gap falls as the root of the work


class Term(NamedTuple):
    """An easier problem whose optimum, less its `worth`, adds to a level's constant."""

    make: Callable[[], Part]
    key: str  # the same for terms that are the same problem
    prior_gain: float = math.inf  # a first guess at its saving. If finite, the term never adds more than 0.
    worth: float = 0.0
    columns: int = 0


class Level(NamedTuple):
    terms: Sequence[Term]
    constant: float
    training: int = 0  # steps, of the policy that a term's forward passes stay near
    outcomes: int = OUTCOMES


def digest(flat: FlatProgram, *more: Any) -> str:
    """A key by which a checkpoint knows a term. Another release may make other terms, which other cuts bound."""
    arrays = flat.profit, flat.lower, flat.upper, flat.rhs, flat.matrix @ np.arange(1.0, len(flat.profit) + 1), *more
    return hashlib.sha256(np.hstack(arrays).astype(np.float32).tobytes()).hexdigest()


@dataclass(eq=False)
class Training:
    """One term's SDDP so far."""

    bounds: list[float] = field(default_factory=list)  # before the first iteration, and after each
    gain_left: float = math.inf
    is_exact: bool = True
    trainer: Any = None  # a `Trainer`, or what one saved

    def saving(self, term: Term, iteration: int = -1) -> float:
        least = 0.0 if term.prior_gain < math.inf else -math.inf
        return max(term.worth - self.bounds[iteration], least) if self.bounds else least

    def note(self, term: Term, bound: float, residual: float, states: int) -> bool:
        """Twice the iterations should save about what the last half did. Says if the bound has ever really moved."""
        self.bounds.append(bound)
        has_moved = LITTLE * (self.bounds[0] - bound) > residual  # the sample's own means move it a little
        left = max(self.saving(term) - self.saving(term, (len(self.bounds) - 1) // 2), _STALLED * states * residual)
        self.gain_left = min(left if has_moved and self.saving(term) else math.inf, residual, term.prior_gain)
        return has_moved


class Decomposition(Repeatable):
    """A subclass gives the levels. Each term belongs to one MPI rank, unless it is the only one."""

    stored = ("tightness", "gain_left", "_has_successor")

    _level: Level | None = None
    _has_successor, _is_late = True, False
    usual_gain = USUAL_GAIN
    _trainings: Mapping[str, Training] = {}  # of this rank's terms, by key

    @abstractmethod
    def level(self, tightness: int) -> Level | None:
        """From the quickest, which is 0, to the tightest. None past the last."""

    def centre(self, trainer: Trainer, steps: int) -> DecisionRule | None:
        """A fair policy for a term, for its forward passes to stay near."""
        return None

    def forecast(self) -> Forecast:
        if self._is_late:
            return DONE
        gap, lag, steps = self.ledger.open_gap, self.entry.bound - self.ledger.bound, self.entry.steps
        prior = self.usual_gain * gap * (share := self.share_that_counts())
        if self.entry.bound == math.inf:
            return Forecast(prior * bool(self.gain_left), self._first_work)
        gain = min(self.gain_left, self.usual_gain * gap, _FAR * prior, _IN_THE_END * self.gain_left - lag)
        # It may yet do better than it foresees. The further behind it is, the less likely is that to take the lead.
        gain = max(gain, share * prior / 2 * (self._has_successor or self.gain_left > _SPENT * gap))
        return Forecast(gain, self.entry.work / steps or 1e-3) if gain > 1e-5 * abs(self.ledger.bound) else DONE

    def step(self, budget: Budget) -> float:
        if self._level is None and not self.is_replica and budget.leaving(self._first_work).is_over():
            self._is_late = True  # setting up cannot be cut short
            return 0.0
        is_spent = self.gain_left <= _SPENT * self.ledger.open_gap and _SUCCESSOR * self.entry.work < budget.work
        if self._level is None or (is_spent and self._has_successor and not self.is_replica):
            self._begin(self.tightness + (self._level is not None))
        if (level := self._level) is None or level.constant == math.inf:
            self.gain_left, self._has_successor = 0.0, False
            return 1e-3
        team, own = self.sub.job.team, self._own(level)
        on_threads = map if self.sub.engine == "glpk" else team.threads  # GLPK cannot change threads
        work = sum(on_threads(lambda term: self._visit(level, term, budget), self._most_promising(own)))
        saved, sampled = sum(each.saving(term) for term, each in own), sum(not each.is_exact for _, each in own)
        work, saved, inexact, self.gain_left = self._added_up(level, work, saved, sampled, _gains_left(own).sum())
        self.ledger.add_bound(self.name, level.constant - saved, exact=not (inexact or self.is_sampled))
        return work

    def unbiased_bound(self) -> float:
        if (level := self._level) is None or self.is_sampled:
            return math.inf
        own = self._own(level)
        saved = sum(term.worth - each.trainer.cut_bound if each.bounds else each.saving(term) for term, each in own)
        return level.constant - self._added_up(level, saved)[0]

    def trainers(self) -> list[Trainer]:
        return [each.trainer for each in self._trainings.values() if isinstance(each.trainer, Trainer)]

    def save(self) -> Mapping[str, Any]:
        own = {key: vars(each).copy() for key, each in self._trainings.items() if each.bounds}
        for kept in (kept for kept in own.values() if isinstance(kept["trainer"], Trainer)):
            kept["trainer"] = kept["trainer"].save()
        return {**super().save(), "terms": {k: v for rank in self.sub.job.team.gather(own) for k, v in rank.items()}}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        self._trainings = {key: Training(**kept) for key, kept in saved["terms"].items()}

    @property
    def _first_work(self) -> float:
        return max(2 * lp_work(self.part.flat.matrix.nnz), _AN_ENTRY * self.part.flat.matrix.nnz)

    def _begin(self, tightness: int) -> None:
        """A term that the last level or a checkpoint had too goes on from where it was."""
        if (level := self.level(tightness)) is None:
            self._has_successor = False
            return
        team, self._level, self.tightness = self.sub.job.team, level, tightness
        own = level.terms[team.rank :: team.ranks] if len(level.terms) > 1 else level.terms
        self._trainings = {term.key: self._trainings.get(term.key) or Training() for term in own}

    def _own(self, level: Level) -> list[tuple[Term, Training]]:
        return [(term, self._trainings[term.key]) for term in level.terms if term.key in self._trainings]

    def _visit(self, level: Level, term: Term, budget: Budget) -> float:
        own, work = self._trainings[term.key], 0.0
        if len(level.terms) > 1 and budget.stop():
            return work
        if not isinstance(own.trainer, Trainer):
            own.trainer, work = self._trainer(level, term, own.trainer), _SET_UP_WORK * self.part.flat.periods
        trainer, mean_value, before = own.trainer, own.trainer.part.bound, own.trainer.work
        own.bounds = own.bounds or [mean_value]
        for _ in range(_ITERATIONS_A_VISIT):
            trainer.iterate(SampledPass(trainer), trainer.next_paths(), budget.stop)
            has_moved = own.note(term, min(trainer.bound, mean_value), trainer.residual, trainer.part.states)
            # If cuts near the centre gain little and the bound has never moved, those that are missing lie further off.
            trainer.trust_region.adapt(not has_moved and LITTLE * trainer.residual < term.prior_gain, lift=False)
        if math.isinf(trainer.cut_bound):
            trainer.update_bound()
        own.is_exact = not trainer.is_sampled or mean_value <= trainer.bound
        return float(work + trainer.work - before)

    def _trainer(self, level: Level, term: Term, saved: Any) -> Trainer:
        """The terms are for the mean: their sum under a risk measure would be no bound."""
        sub, is_alone, settings = self.sub, len(level.terms) == 1, replace(self.options, floor=True, risk=None)
        seed = int(sub.job.rng(Stream.OUTCOMES, sub.index, self.tightness, level.terms.index(term), 0).integers(2**63))
        job = Job(seed, None, sub.job.team if is_alone else Team(1, mpi=False), Progress(None, show=False))
        trainer = Trainer(term.make().relaxed, settings, job, 0, sub.engine, level.outcomes, saved)
        region, trainer.generator.batch = trainer.trust_region, 2 if is_alone else settings.forward_paths
        if level.training and self.options.stabilise and (centre := self.centre(trainer, level.training)):
            # Supply risks move a state by whole deliveries. In a small region the bound then stalls as if it were done.
            is_small = not saved and (is_alone or not trainer.part.flat.random_matrix)
            region.move(centre, _RADIUS if is_small else region.radius)
            trainer.first_paths = _PATHS if trainer.engine == "dense" and not is_alone else 0
        return trainer

    def _most_promising(self, own: list[tuple[Term, Training]]) -> list[Term]:
        """The widest first, so that the cores finish together."""
        visits = np.array([len(each.bounds) // _ITERATIONS_A_VISIT or _FIRST_VISIT for _, each in own])
        gains = _gains_left(own) / visits / [_OVERHEAD * self.part.flat.periods + term.columns for term, _ in own]
        best = np.argsort(-gains, kind="stable")[:_VISITS_A_STEP].tolist()
        chosen = [own[k][0] for k in best if gains[k] >= _WORTH_A_VISIT * gains.max()]
        return sorted(chosen, key=lambda term: -term.columns)

    def _added_up(self, level: Level, *figures: float) -> list[float]:
        """Over the ranks. A lone term is trained by all of them together."""
        return list(np.sum(self.sub.job.team.gather(figures)[: 1 if len(level.terms) == 1 else None], axis=0).tolist())


def _gains_left(own: list[tuple[Term, Training]]) -> np.ndarray:
    """A term that is not begun is expected to do as well, against its prior gain, as the others have."""
    rows = [(len(each.bounds), each.saving(term), each.gain_left, term.prior_gain) for term, each in own]
    begun, saved, left, prior = np.reshape(rows, (-1, 4)).T
    known = (begun > 0) & np.isfinite(prior)
    met = (saved[known] + left[known]).sum() / prior[known].sum() if known.any() else 1.0
    return np.where(begun > 0, left, max(met, _LEAST_YIELD) * prior)
