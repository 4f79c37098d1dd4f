"""Rows that hold in expectation, on a large tree: sales earn a reward, and policies for several rewards are mixed.

Any reward gives a bound (Lagrange). The mean of two policies' decisions, each on its own course, keeps every row.
"""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from pyomo_scm.arrays import Bools, Floats, Sparse
from pyomo_scm.errors import InfeasibleError, ScmWarning, listing
from pyomo_scm.evaluation.floors import Slack, measure_floors
from pyomo_scm.evaluation.path_stream import PathStream
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.outcome import Outcome
from pyomo_scm.methods.relaxations.easing import with_profit
from pyomo_scm.policies.controller import Piece
from pyomo_scm.policies.rewarded import Rewarded
from pyomo_scm.program.problem import Part, Problem
from pyomo_scm.program.staging import make_stages
from pyomo_scm.running.job import Job, Stream

Train = Callable[[Problem, BendersOptions, Job], Outcome]

_TRIALS, _TRIAL_ITERATIONS = 10, 12  # each trial is a short solve, which leaves the plan nearly trained
_SEARCH_SHARE, _MIXING_SHARE = 0.4, 0.17  # of the time limit; the second includes the fresh paths
_GROWTH, _CLOSE = (
    4.0,
    1.15,
)  # of a reward while it is too low; rewards this near give policies that mix with little loss
_TRIAL_PATHS, _MIXING_PATHS = 2048, 16384


@dataclass
class _Trial:
    rewards: Floats
    outcome: Outcome
    slacks: dict[int, Slack]  # by part

    @property
    def sure_slack(self) -> Floats:
        return np.concatenate([slack.mean - slack.error for slack in self.slacks.values()])


class FillRates:
    """`floored` numbers the parts whose floors are met in this way."""

    def __init__(self, problem: Problem, floored: list[int], options: BendersOptions, job: Job, train: Train) -> None:
        self._problem, self._options, self._job, self._train = problem, options, job, train
        self._floors = {k: floors for k in floored if (floors := problem.parts[k].floors)}
        self._names = np.array([name for floors in self._floors.values() for name in floors.names])
        self._paths = {
            k: PathStream(problem.parts[k].flat, job, Stream.VALIDATION, len(problem.parts) + k) for k in floored
        }

    def run(self) -> Outcome:
        job, limit, trials = self._job, self._job.time_limit, self._search()
        job.time_limit = (1 - _MIXING_SHARE) * limit
        try:
            gap = self._options._targets(exact=False)
            options = (
                replace(self._options, gap=gap[0] / 2, absolute_gap=gap[1] / 2)
                if self._options.stop is None
                else self._options
            )
            trials.append(self._trial(self._estimate(trials), options, job))
        finally:
            job.time_limit = limit
        outcome, lowest = trials[-1].outcome, min((trial.outcome for trial in trials), key=lambda each: each.bound)
        outcome.bound, outcome.bound_kind, outcome.exact_profit = lowest.bound, lowest.bound_kind, None
        outcome.tolerance, pieces = self._options._tolerance(lowest.bound, exact=False), list(outcome.pieces)
        outcome.pieces = [
            each
            for k, piece in enumerate(pieces)
            for each in (self._mixed(k, trials, outcome) if k in self._floors else [piece])
        ]
        return outcome

    def _search(self) -> list[_Trial]:
        """Trials that bracket each reward, ending with one that meets every floor if that can be found."""
        job, trials = self._job, list[_Trial]()
        options = replace(self._options, iteration_limit=_TRIAL_ITERATIONS, stop=None, gap=0.0, absolute_gap=None)
        rewards, seconds = np.zeros(len(self._names)), _SEARCH_SHARE * job.remaining / _TRIALS
        while len(trials) < _TRIALS:
            trials.append(self._trial(rewards, options, job.spell(seconds)))
            low, high = self._brackets(trials)
            is_safe = any((trial.sure_slack >= 0).all() for trial in trials)
            is_late = job.team.agree(
                job.must_stop((1 - _SEARCH_SHARE) * job.time_limit if job.time_limit < math.inf else 0.0)
            )
            if is_safe and (is_late or (high <= _CLOSE * low).all()):
                break
            rewards = self._estimate(trials)
            if not is_safe and (is_late or len(trials) > _TRIALS / 2):
                rewards = np.where(
                    np.isinf(high),
                    _GROWTH * rewards,
                    2 * np.maximum(high, trials[-1].rewards * (trials[-1].sure_slack < 0)),
                )
        if np.isinf(high).any():
            self._refuse_if_impossible(np.isinf(high), options, job.spell(2 * seconds))
        return trials

    def _brackets(self, trials: list[_Trial]) -> tuple[Floats, Floats]:
        rewards, met = np.array([t.rewards for t in trials]), np.array([t.sure_slack >= 0 for t in trials])
        high = np.where(met, rewards, np.inf).min(axis=0)
        return np.where(~met & (rewards < high), rewards, 0.0).max(axis=0), high

    def _estimate(self, trials: list[_Trial]) -> Floats:
        """The rewards that would just meet the floors. What is left unserved falls about as one over the reward."""
        (low, high), found = self._brackets(trials), []
        rewards, slacks = np.array([t.rewards for t in trials]), np.array([t.sure_slack for t in trials])
        for k, unit in enumerate(np.concatenate([_unit_values(self._problem.parts[p]) for p in self._floors])):
            if math.isinf(high[k]) or not low[k]:
                found.append(max(_GROWTH * low[k], unit) if math.isinf(high[k]) else high[k] / _GROWTH)
                continue
            short, over = (slacks[rewards[:, k] == end, k][-1] for end in (low[k], high[k]))
            share = float(np.clip(short / min(short - over, -1e-300), 0.15, 0.85))
            found.append(1 / ((1 - share) / low[k] + share / high[k]))
        return np.array(found)

    def _rewarded(self, rewards: Floats, own: float = 1.0) -> Problem:
        """The problem with this share of its own profits, and these rewards beyond the floors."""
        problem, offset = copy.copy(self._problem), own * self._problem.model.offset
        problem.parts = list(self._problem.parts)
        ends = np.cumsum([len(floors.rhs) for floors in self._floors.values()])
        for (k, floors), prices in zip(self._floors.items(), np.split(rewards, ends[:-1]), strict=True):
            part = problem.parts[k]
            flat = with_profit(
                part.flat, own * part.flat.profit + prices @ floors.matrix, np.full(len(part.flat.profit), own)
            )
            problem.parts[k] = replace(part, flat=flat, stages=make_stages(flat), origin=None, floors=None)
            offset -= part.money * float(prices @ floors.rhs)
        problem.parts = problem.parts if own else [problem.parts[k] for k in self._floors]
        problem.model = replace(problem.model, offset=offset)
        return problem

    def _trial(self, rewards: Floats, options: BendersOptions, job: Job) -> _Trial:
        limit = None if math.isinf(job.time_limit) else job.time_limit
        outcome, slacks = self._train(self._rewarded(rewards), replace(options, time_limit=limit), job), {}
        for k in self._floors:
            own = outcome.pieces[k]
            outcome.pieces[k] = Piece(self._problem.parts[k], Rewarded(own.part, own.controller), own.valuer)
            slacks[k] = self._measure(k, outcome.pieces[k], _TRIAL_PATHS, 0.01)
        return _Trial(rewards, outcome, slacks)

    def _measure(self, k: int, piece: Piece, paths: int, share: float) -> Slack:
        job = self._job
        deadline = job.elapsed + share * job.time_limit / len(self._floors)
        return measure_floors(piece, self._paths[k], job.team, paths, lambda: job.interrupted or job.elapsed > deadline)

    def _refuse_if_impossible(self, unmet: Bools, options: BendersOptions, job: Job) -> None:
        limit = None if math.isinf(job.time_limit) else job.time_limit
        if (
            self._train(self._rewarded(unmet.astype(float), own=0.0), replace(options, time_limit=limit), job).bound
            < -1e-7
        ):
            raise InfeasibleError(f"No policy can meet {listing(self._names[unmet].tolist())}, even at any cost.")

    def _mixed(self, k: int, trials: list[_Trial], outcome: Outcome) -> list[Piece]:
        """The most profitable mixture that meets the part's floors, by more than their intervals."""
        slacks, pieces = [t.slacks[k] for t in trials], [t.outcome.pieces[k] for t in trials]
        alone = bool(len(pieces[0].part.flat.integers))  # a mean of lots is no lot
        shares, _ = _shares(slacks, alone)
        close = {
            len(trials) - 1,
            *np.flatnonzero(shares).tolist(),
            *np.flatnonzero(_shares(slacks[:-1], alone)[0]).tolist(),
        }
        for j in sorted(close):
            slacks[j] = self._measure(k, pieces[j], _MIXING_PATHS, _MIXING_SHARE / 2 / len(close))
        shares, short = _shares(slacks, alone)
        if short.any():
            names = listing(np.array(self._floors[k].names)[short].tolist())
            outcome.notes.append(f"No policy was found that surely meets {names}. This one comes nearest.")
            outcome.status = "finished" if outcome.status == "converged" else outcome.status
            warnings.warn(outcome.notes[-1], ScmWarning, stacklevel=2)
        return [_weighed(piece, share) for piece, share in zip(pieces, shares.tolist(), strict=True) if share]


def _shares(slacks: list[Slack], alone: bool) -> tuple[Floats, Bools]:
    """Each policy's share, and which floors are still missed."""
    sure, profits = np.array([each.mean - each.error for each in slacks]).T, np.array([each.profit for each in slacks])
    height, count = sure.shape
    rows = [
        optimize.LinearConstraint(np.hstack([sure, np.eye(height)]), 0),
        optimize.LinearConstraint([1] * count + [0] * height, 1, 1),
    ]
    costs = np.append((profits.max() - profits) / (np.ptp(profits) or 1.0), np.full(height, 1e6))
    found = optimize.milp(costs, constraints=rows, integrality=[alone] * count + [0] * height).x
    shares = np.where(found[:count] > 1e-7, found[:count], 0.0)
    return shares / shares.sum(), found[count:] > 1e-7


def _weighed(piece: Piece, share: float) -> Piece:
    part = piece.part
    part = replace(
        part, money=share * part.money, lift=Sparse(share * part.lift), price_lift=Sparse(share * part.price_lift)
    )
    return replace(piece, part=part, share=share)


def _unit_values(part: Part) -> Floats:
    """For each floor, a first reward: the money of a period's turnover, for a period's sales."""
    assert part.floors is not None
    return np.asarray(part.flat.periods / np.maximum(part.floors.rhs, 1e-9) / len(part.floors.rhs) / _GROWTH)
