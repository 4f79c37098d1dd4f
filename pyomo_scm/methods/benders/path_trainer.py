"""Training on sampled paths, for trees of any size: the policy from a contest, and the best of several bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from dataclasses import replace

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.benders.blend import Blend
from pyomo_scm.methods.benders.closing import Closing
from pyomo_scm.methods.benders.contest import Contest
from pyomo_scm.methods.benders.lessons import Lessons
from pyomo_scm.methods.benders.relaxation import Clustered, Pooled, ladder
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.benders.warm_up import are_cached, kernels
from pyomo_scm.methods.rolling import Replanner
from pyomo_scm.methods.safety_stock.network import find_network
from pyomo_scm.results.controller import Controller, Piece
from pyomo_scm.results.evaluate import Estimate, Evaluation

_LIGHT_WORK, _LIGHT_SECONDS = 1000, 3.0  # outcomes times states along a path; how long such a part goes uncompiled
_COMPILING_SHARE, _ROLLING_SHARE = 0.6, 0.1
_RACE_PATHS, _SLOW_RACE_PATHS, _MINOR_RACE_PATHS = 4096, 1024, 128
_GROWTH, _MOST_OUTCOMES = 3, 3000
_IDLE_ITERATIONS, _MINOR_ITERATIONS = 50, 8
_BLENDS = ((0.3, 0.05), (0.6, 0.2))  # share and reach, from cautious to bold
_PLANNED_REACH, _CORRECTED_REACH = 0.12, 0.07  # the better the centre, the closer forward passes keep to it
_GREEDY_REACH, _WIDENING = 4.0, 1.3
_SETTLED = 0.15  # a relaxation is left once its promise is this share of the gap


class PathTrainer(Trainer):
    evaluate: Callable[[Piece], Evaluation]
    is_minor = False  # one of many parts, so it gets less care: a late planner, short and rare races
    contest: Contest
    _rung: Clustered | Pooled | None = None
    _ladder: Iterator[Clustered | Pooled] | None = None
    _lessons: Lessons | None = None
    _ladder_solves: Floats = np.zeros(3)
    _compiled = False
    _reviewed = 0
    _least_reach = Trainer.reach
    _closing: Closing | None = None

    @property
    def finished(self) -> bool:
        return self.idle >= _IDLE_ITERATIONS and not self.can_enlarge

    @property
    def can_enlarge(self) -> bool:
        options = self.options
        fixed = options.sampling == "fixed" and options.outcomes is None and options.risk is None
        return fixed and self.is_sampled and self.outcomes * _GROWTH <= _MOST_OUTCOMES

    def prepare(self, stop: Callable[[], bool]) -> None:
        self.contest = Contest(self.evaluate, stop)
        if not self.is_minor:
            self._use_compiled_code()
        if math.isinf(self.bound) or self.options.risk is not None:
            self.update_bound()
        if self.options.stabilise and self.options.risk is None:
            replanner = Replanner(self.part)
            self.centre = self.centre or replanner
            affordable = _ROLLING_SHARE * self.job.remaining
            if not self.contest.name or not self.job.team.agree(replanner.seconds_for_a_batch(affordable) > affordable):
                self._enter("rolling", replanner)
        if not self.contest.name:
            self._enter("greedy", self.greedy())

    def step(self, stop: Callable[[], bool]) -> None:
        """One iteration on the whole part, or a few on some of its clusters."""
        if self.is_minor and self.job.team.agree(stop()):
            return
        self._use_compiled_code()
        if self._lessons and self._lessons.is_due(sum(self.job.team.gather(self.solves()[2]))):
            self._take_lesson(self._lessons)
        relaxation = self._due_relaxation()
        if relaxation is None:
            self.iterate(stop, self._stages_to_cut())
            self._adapt_reach()
            return
        relaxation.step(stop)
        self.other_bound = min(self.other_bound, (relaxation.bound, relaxation.is_exact))

    def choose_policy(self) -> None:
        if self.iteration <= (2 * self._reviewed + _MINOR_ITERATIONS if self.is_minor else self._reviewed):
            return
        self._reviewed, greedy, contest = self.iteration, self.greedy(), self.contest
        if self.options.risk is not None or not self.options.stabilise:
            contest.name = ""
        # Until the cuts have lowered the bound, their policy has no chance.
        elif (
            self.cut_bound >= self.part.bound * (1 - math.copysign(1e-9, self.part.bound))
            and self.residual > self._gap()
        ):
            return
        winning = True
        for share, reach in _BLENDS:
            if self.centre is not None and winning:
                winning = self._enter("stabilised", Blend(greedy, self.centre, share, reach))
                winning = winning or contest.name in ("stabilised", "greedy")
        if winning or self.residual < self._gap():
            self._enter("greedy", greedy)
        if not contest.champion.sharp:
            contest.sharpen(greedy)

    def estimate(self, error: float = math.inf) -> Estimate:
        return self.contest.refine(error, self.options.paths)

    def piece(self) -> Piece:
        return replace(self.contest.champion, valuer=self.greedy())

    def adopt(self, name: str, piece: Piece) -> None:
        self._enter(name, piece.controller)

    def sampling_holds_gap_up(self) -> bool:
        """Whether the cuts have all but solved the sampled problem, and most of the gap remains."""
        return self.is_sampled and self._cuts_gain_little() and (self.centre is None or self.reach >= _GREEDY_REACH)

    def enlarge(self) -> None:
        """Start the cuts again on a larger sample. The policy and the bound so far are kept."""
        self.outcomes *= _GROWTH
        self.restart()
        self._closing = None

    def _cuts_gain_little(self) -> bool:
        return self._gap() - self.estimate().error > 5 * self.residual

    def _adapt_reach(self) -> None:
        """If cuts near the centre gain little while the gap is wide, those that are missing lie further off."""
        reach = self.reach * _WIDENING if self._cuts_gain_little() else self.reach / _WIDENING
        reach = _GREEDY_REACH if self.idle else reach
        self.reach = min(max(reach, self._least_reach), _GREEDY_REACH)

    def _stages_to_cut(self) -> range | None:
        """With an iteration limit, nothing may depend on the clock."""
        options, now = self.options, max(self.job.team.gather(self.job.elapsed))
        plain = options.sampling != "fresh" and options.risk is None
        if options.iteration_limit is not None or not plain or not options.shortcuts:
            return None
        self._closing = self._closing or Closing(len(self.cutter.stages), now, self.job.time_limit)
        target = options.target_gap(exact=False) * abs(self.bound)
        return self._closing.stages_to_cut(now, self.iteration, self._gap(), target)

    def _gap(self) -> float:
        return self.bound - self.estimate().profit

    def _enter(self, name: str, controller: Controller) -> bool:
        slow = "rolling" in (name, self.contest.name) or isinstance(self.centre, Replanner) or not self._compiled
        paths = min(_SLOW_RACE_PATHS if slow else _RACE_PATHS, self.options.paths)
        paths = min(paths, _MINOR_RACE_PATHS) if self.is_minor else paths
        won = self.contest.enter(name, Piece(self.part, controller), paths)
        self.policy_name = self.contest.name
        return won

    def _due_relaxation(self) -> Clustered | Pooled | None:
        """The rung of the ladder that is being trained; None once only the whole part is left."""
        options = self.options
        plain = options.risk is None and options.sampling == "fixed" and options.periods_per_stage == 1
        if self._ladder is None and options.decompose and plain and self._compiled:
            self._ladder = ladder(self)
            self._rung = next(self._ladder, None)
        while self._ladder and self._rung and self._rung.promise <= max(_SETTLED * self._gap(), 1e-5 * abs(self.bound)):
            self._ladder_solves = self._relaxed_solves()
            self._rung = next(self._ladder, None)
        return self._rung

    def _relaxed_solves(self) -> Floats:
        trainers = self._rung.trainers if self._rung else []
        return sum((trainer.solves() for trainer in trainers), self._ladder_solves)

    def solves(self) -> Floats:
        return super().solves() + self._relaxed_solves()

    def _use_compiled_code(self) -> None:
        """Once the kernels are worth it and ready: switch to the dense engine, and learn safety stocks."""
        options, job = self.options, self.job
        learns = options.stabilise and options.risk is None
        if self._compiled or not (learns or options.engine == "auto"):
            return
        work = sum(
            len(s.probabilities) * max(t.states_in, 1)
            for s, t in zip(self.cutter.samples, self.cutter.stages, strict=True)
        )
        light = work < _LIGHT_WORK and options.iteration_limit is None and job.elapsed < _LIGHT_SECONDS
        if job.team.agree(light and not are_cached()):
            return
        while not kernels().done() and job.elapsed < _COMPILING_SHARE * job.time_limit and not job.interrupted:
            wait([kernels()], 0.05)
        if job.team.agree(not kernels().done()):
            return
        kernels().result()
        self._compiled = True
        if options.engine == "auto":
            self.cutter.engine = "dense"
        if learns and (network := find_network(self.part)) is not None:
            self._lessons = Lessons(self.part, network, job, self.index)
            self._take_lesson(self._lessons)

    def _take_lesson(self, lessons: Lessons) -> None:
        self.centre = planner = lessons.take()
        self.reach = self._least_reach = _CORRECTED_REACH if planner.hidden else _PLANNED_REACH
        self._enter("safety stock", self.centre)
        lessons.grade(self.contest.gain, self._gap())
