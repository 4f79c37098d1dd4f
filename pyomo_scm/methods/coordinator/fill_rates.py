"""Rows that hold in expectation, on a large tree: sales earn a reward, and policies for several rewards are mixed.

Any reward gives a bound (Lagrange). The mean of two policies' decisions, each on its own course, keeps every row.
"""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize

from pyomo_scm.arrays import Bools, Floats, Sparse
from pyomo_scm.errors import InfeasibleError, ScmWarning, listing
from pyomo_scm.evaluation.floors import Slack, measure_floors
from pyomo_scm.evaluation.path_stream import PathStream
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.coordinator.warm_up import PLANS, kernels_work
from pyomo_scm.methods.learning.ascent import learn, untrained
from pyomo_scm.methods.outcome import Outcome
from pyomo_scm.methods.relaxations.easing import with_profit
from pyomo_scm.policies.controller import Piece
from pyomo_scm.policies.rewarded import Rewarded
from pyomo_scm.policies.safety_stock.network import find_network
from pyomo_scm.policies.safety_stock.planner import SafetyStockPlanner
from pyomo_scm.program.problem import Part, Problem
from pyomo_scm.program.staging import make_stages
from pyomo_scm.running.job import Job, Stream

Train = Callable[[Problem, BendersOptions, Job], Outcome]

_TRIALS, _TRIAL_ITERATIONS = 12, 12  # enough to bracket a reward from 1/100 to 1,000 times the first
_FIRST_STEPS, _STEPS, _RATE = 500, 250, 0.03  # of the plan's training in a trial, which goes on from the last
_SEARCH_SHARE, _MIXING_SHARE = 0.35, 0.17  # of the time limit; the second includes the fresh paths
_GROWTH, _CLOSE = 4.0, 1.2  # of a reward while it is too low; rewards this near give policies that mix with little loss
_TRIAL_PATHS, _MIXING_PATHS = 2048, 16384


@dataclass
class _Trial:
    """`pieces` and `slacks` are by part."""

    rewards: Floats
    pieces: dict[int, Piece]
    slacks: dict[int, Slack]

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
        self._units = np.concatenate([_unit_values(problem.parts[k]) for k in floored])
        self._planners: dict[int, SafetyStockPlanner] = {}
        self._short = replace(options, iteration_limit=_TRIAL_ITERATIONS, stop=None, gap=0.0, absolute_gap=None)

    def run(self) -> Outcome:
        job, limit, options, trials = self._job, self._job.time_limit, self._options, self._search()
        rewards, (relative, absolute) = self._estimate(trials), options._targets(exact=False)
        job.time_limit = (1 - _MIXING_SHARE) * limit
        try:  # half of the gap is left for the mixing
            halved = options if options.stop else replace(options, gap=relative / 2, absolute_gap=absolute / 2)
            outcome = self._solve(self._rewarded(rewards), halved, job)
        finally:
            job.time_limit = limit
        trials.append(self._trial(rewards, {k: outcome.pieces[k] for k in self._floors}))
        outcome.exact_profit, outcome.tolerance = None, options._tolerance(outcome.bound, exact=False)
        mixed = [
            self._mixed(k, trials, outcome) if k in self._floors else [own] for k, own in enumerate(outcome.pieces)
        ]
        outcome.pieces = [piece for pieces in mixed for piece in pieces]
        return outcome

    def _search(self) -> list[_Trial]:
        """Trials that bracket each reward, among them one that meets every floor if that can be found."""
        job, trials, rewards = self._job, list[_Trial](), self._units
        seconds = _SEARCH_SHARE * job.remaining / _TRIALS
        deadline = job.elapsed + _TRIALS * seconds
        while len(trials) < _TRIALS:
            trials.append(self._trial(rewards, self._policies(self._rewarded(rewards), job.spell(seconds))))
            (low, high), is_late = self._brackets(trials), job.team.agree(job.interrupted or job.elapsed > deadline)
            is_safe = any((trial.sure_slack >= 0).all() for trial in trials)
            if is_safe and (is_late or (high <= _CLOSE * low).all()):
                break
            rewards = self._estimate(trials)
            if not is_safe and (is_late or len(trials) > _TRIALS / 2):
                last = trials[-1].rewards
                rewards = np.where(trials[-1].sure_slack < 0, _GROWTH * np.maximum(last, self._units), _CLOSE * last)
        if (unmet := np.isinf(high)).any():
            hopeful = self._solve(self._rewarded(unmet.astype(float), own=0.0), self._short, job.spell(4 * seconds))
            if hopeful.bound < -1e-7:
                raise InfeasibleError(f"No policy can meet {listing(self._names[unmet].tolist())}, even at any cost.")
        return trials

    def _policies(self, problem: Problem, spell: Job) -> dict[int, Piece]:
        """Quickly: the safety-stock plan, trained on from the last trial, or else a short solve."""
        if (
            not self._planners
            and self._options.stabilise
            and not spell.team.agree(not kernels_work(self._options.engine, PLANS))
        ):
            networks = {k: find_network(problem.parts[k]) for k in self._floors if problem.parts[k].states}
            self._planners = {k: untrained(problem.parts[k], network) for k, network in networks.items() if network}
            steps = _FIRST_STEPS
        else:
            steps = _STEPS
        if len(self._planners) < len(self._floors) or not all(each.keeps_rows for each in self._planners.values()):
            return dict(enumerate(self._solve(problem, self._short, spell).pieces))
        for k, last in self._planners.items():
            planner = SafetyStockPlanner(problem.parts[k], last.network, last.parameters)
            rng = partial(self._job.rng, Stream.TRAINING, len(problem.parts) + k, steps)
            self._planners[k] = learn(planner, spell.team, rng, steps=steps, rate=_RATE)
        return {k: Piece(planner.part, planner) for k, planner in self._planners.items()}

    def _solve(self, problem: Problem, options: BendersOptions, job: Job) -> Outcome:
        return self._train(problem, replace(options, time_limit=job.time_limit), job)

    def _brackets(self, trials: list[_Trial]) -> tuple[Floats, Floats]:
        rewards, met = np.array([t.rewards for t in trials]), np.array([t.sure_slack >= 0 for t in trials])
        high = np.where(met, rewards, np.inf).min(axis=0)
        return np.where(~met & (rewards < high), rewards, 0.0).max(axis=0), high

    def _estimate(self, trials: list[_Trial]) -> Floats:
        """The rewards that would just meet the floors. What is left unserved falls about as one over the reward."""
        (low, high), found = self._brackets(trials), []
        rewards, slacks = np.array([t.rewards for t in trials]), np.array([t.sure_slack for t in trials])
        for k, unit in enumerate(self._units):
            if math.isinf(high[k]) or not low[k]:
                lower = high[k] / _GROWTH if high[k] > unit / _GROWTH**2 else 0.0
                found.append(max(_GROWTH * low[k], unit) if math.isinf(high[k]) else lower)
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

    def _trial(self, rewards: Floats, found: dict[int, Piece]) -> _Trial:
        parts = self._problem.parts
        pieces = {
            k: Piece(parts[k], Rewarded(found[k].part, found[k].controller), found[k].valuer) for k in self._floors
        }
        return _Trial(rewards, pieces, {k: self._measure(k, piece, _TRIAL_PATHS, 0.005) for k, piece in pieces.items()})

    def _measure(self, k: int, piece: Piece, paths: int, share: float) -> Slack:
        job = self._job
        deadline = job.elapsed + share * job.time_limit / len(self._floors)
        return measure_floors(piece, self._paths[k], job.team, paths, lambda: job.interrupted or job.elapsed > deadline)

    def _mixed(self, k: int, trials: list[_Trial], outcome: Outcome) -> list[Piece]:
        """The most profitable mixture that meets the part's floors, by more than their intervals."""
        slacks, pieces = (
            [t.slacks[k] for t in trials],
            [replace(t.pieces[k], valuer=trials[-1].pieces[k].valuer) for t in trials],
        )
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
