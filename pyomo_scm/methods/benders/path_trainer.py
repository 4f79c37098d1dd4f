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
from pyomo_scm.methods.benders.warm_up import are_cached, kernels, kernels_work
from pyomo_scm.methods.rolling import Replanner
from pyomo_scm.methods.safety_stock.network import find_network
from pyomo_scm.results.controller import Controller, Piece, Walk
from pyomo_scm.results.estimate import Estimate
from pyomo_scm.results.evaluate import Evaluation
from pyomo_scm.running.progress import is_refuted
from pyomo_scm.uncertainty.polynomial import ranges

_LIGHT_WORK, _LIGHT_SECONDS = 1000, 3.0  # outcomes times states along a path; how long such a part goes uncompiled
_COMPILING_SHARE, _ROLLING_SHARE = 0.6, 0.1
_RACE_PATHS, _SLOW_RACE_PATHS, _MINOR_RACE_PATHS = 4096, 1024, 128
_GROWTH, _MOST_OUTCOMES = 3, 3000
_IDLE_ITERATIONS, _MINOR_ITERATIONS = 50, 8
_BLENDS = ((0.3, 0.05), (0.6, 0.2))  # share and reach, from cautious to bold
_PLANNED_REACH, _CORRECTED_REACH = 0.12, 0.07  # the better the centre, the closer forward passes keep to it
_GREEDY_REACH, _WIDENING = 4.0, 1.3
_SETTLED = 0.15  # a relaxation is left once its promise is this share of the gap
_LITTLE = 5  # cuts gain little once so many iterations' gains would not close the gap
_GREEDY_ITERATIONS = 3  # unstabilised, before that is believed
_NEVER = 20  # a larger sample whose cuts stay this many iterations' gains above a smaller one's bound overrules it
_FAR = 100  # times `alike`, so the target gap: a plan this far behind the champion is not trained on
_BREAKS = 8  # paths studied at a time: as many as a first iteration has


class PathTrainer(Trainer):
    evaluate: Callable[[Piece], Evaluation]
    is_minor = False  # one of many parts, so it gets less care: a late planner, short and rare races
    tolerance = 0.0  # its share of the gap that is aimed for, in money
    alike = 0.0  # policies whose profits are this close are as good as each other
    contest: Contest
    _rung: Clustered | Pooled | None = None
    _ladder: Iterator[Clustered | Pooled] | None = None
    _lessons: Lessons | None = None
    _ladder_solves: Floats = np.zeros(3)
    _compiled = _cannot_compile = _settled_when_reviewed = False
    _reviewed = _known_limits = _greedy_iterations = 0
    _lead = 0.0  # of the champion over the safety-stock plan
    _studied: Evaluation | None = None
    _least_reach = Trainer.reach
    _closing: Closing | None = None

    @property
    def finished(self) -> bool:
        return self.idle >= _IDLE_ITERATIONS and not (self.can_enlarge and self.sampling_holds_gap_up())

    @property
    def is_vetted(self) -> bool:
        """Whether the champion was chosen in the light of all that training has learnt about keeping the rows."""
        return not self.part.flat.can_be_infeasible or (self._reviewed > 0 and self._known_limits == self._limits())

    @property
    def is_refuted(self) -> bool:
        """Whether the policy earns more than a sampled bound allows, which shows that the sample is wrong."""
        estimate = self.estimate()
        neutral = self.options.risk is None and not estimate.broken
        return neutral and not self.bound_is_exact and is_refuted(self.bound, estimate.profit, estimate.error)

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
        if self._competes:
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
        outdone = self._lessons and self._lessons.planner.hidden and self._lead > min(self._gap(), _FAR * self.alike)
        if self._lessons and not outdone and self._lessons.is_due(sum(self.job.team.gather(self.solves()[2]))):
            self._take_lesson(self._lessons)
        self._learn_from_breaks(stop)
        relaxation = self._due_relaxation()
        if relaxation is None:
            self.iterate(stop, self._stages_to_cut())
            self._adapt_reach()
            if self.cut_bound - self.earlier_bound > _NEVER * self.residual:
                self.earlier_bound = math.inf
            return
        relaxation.step(stop)
        self.other_bound = min(self.other_bound, (relaxation.bound, relaxation.is_exact))

    def choose_policy(self) -> None:
        unsafe = not self.is_vetted or self.estimate().broken > 0
        if self.iteration <= (
            2 * self._reviewed + _MINOR_ITERATIONS if self.is_minor and not unsafe else self._reviewed
        ):
            return
        self._reviewed, greedy, contest = self.iteration, self.greedy(), self.contest
        self._settled_when_reviewed = self._is_settled()
        # A champion from before the last feasibility cut may break it in outcomes too rare to be drawn.
        if not self._competes or self._known_limits != self._limits():
            contest.name, self._known_limits = "", self._limits()
            if self.centre is not None:
                self._enter("stabilised", Blend(greedy, self.centre, 0.0, 0.0))
        # Until the cuts have lowered the bound, their policy has no chance.
        elif not unsafe and self.residual > self._gap() and self.cut_bound >= self.part.bound - self._rounding:
            return
        winning = True
        for share, reach in _BLENDS:
            if self.centre is not None and winning:
                winning = self._enter("stabilised", Blend(greedy, self.centre, share, reach))
                winning = winning or contest.name in ("stabilised", "greedy")
        if self._enter("greedy", greedy) and self._competes:
            self.centre = greedy
        if not contest.champion.sharp:
            contest.sharpen(greedy)
        if self._gap() > _LITTLE * self.residual:  # then what to do next turns on whether the gap is real
            self.estimate(max(self._gap(), self.tolerance) / 4)

    def estimate(self, error: float = math.inf) -> Estimate:
        return self.contest.refine(error, self.options.paths)

    def piece(self) -> Piece:
        return replace(self.contest.champion, valuer=self.greedy())

    def adopt(self, name: str, piece: Piece) -> None:
        self._enter(name, piece.controller)

    def sampling_holds_gap_up(self) -> bool:
        """Whether the cuts have all but solved the sampled problem, and most of the gap remains."""
        return self.is_sampled and self._is_settled()

    @property
    def awaits_review(self) -> bool:
        """Whether the cuts have settled since the last review, so that waiting for the next gains nothing."""
        return self._is_settled() and not self._settled_when_reviewed

    def _is_settled(self) -> bool:
        return self._greedy_iterations >= _GREEDY_ITERATIONS and self._cuts_gain_little()

    def enlarge(self, stop: Callable[[], bool]) -> None:
        """Start the cuts again on a larger sample. The policy is kept, and so is the bound unless it was refuted."""
        refuted = self.is_refuted
        self.outcomes *= _GROWTH
        self.restart(stop)
        self._closing, self._greedy_iterations, self._settled_when_reviewed = None, 0, False
        self._known_limits = -1 if self._limits() else 0
        if refuted:
            self.drop_refuted()

    def rows_without_limit(self) -> list[str]:
        """The rows that gave feasibility cuts, and whose right-hand sides can be arbitrarily high."""
        flat, causes = self.part.flat, {row for pool in self.cutter.pools for rows in pool.reasons for row in rows}
        spans = zip(flat.random_rhs, ranges(list(flat.random_rhs.values())), strict=True)
        return [flat.describe_row(i) for i, (_, high) in spans if high == math.inf and flat.describe_row(i) in causes]

    def drop_refuted(self) -> None:
        """Forget the bounds from a smaller sample or a sampled relaxation."""
        self.earlier_bound = math.inf
        if not self.other_bound[1]:
            self.other_bound = (self.part.bound if self.options.floor else math.inf, True)
            self._ladder_solves, self._rung = self._relaxed_solves(), None

    @property
    def _competes(self) -> bool:
        """Without a state, or under a risk measure, the cuts' own policy is the only one."""
        return self.options.stabilise and self.options.risk is None and self.states > 0

    @property
    def _rounding(self) -> float:
        return 1e-9 * abs(self.part.bound) if math.isfinite(self.part.bound) else 0.0

    def _limits(self) -> int:
        """How many feasibility cuts there are. None is ever retired."""
        return sum(int(np.count_nonzero(pool.weights == 0)) for pool in self.cutter.pools)

    def _learn_from_breaks(self, stop: Callable[[], bool]) -> None:
        """Cut along the champion's validation paths that broke a row, and keep those outcomes in the sample."""
        evaluation, cutter = self.contest.measured, self.cutter
        if evaluation is self._studied or evaluation.measured is None or not evaluation.measured.broken.any():
            return
        self._studied, chosen = evaluation, np.flatnonzero(evaluation.measured.broken)[:_BREAKS].tolist()
        if self.timeline.part is not self.part or self.options.sampling == "fresh":
            return
        paths = [evaluation.stream.take(k, 1).values for k in chosen]
        walk, trials = Walk(self.contest.champion, len(paths), contrived=True), {}
        for t, (stage, *rows) in enumerate(zip(cutter.stages, *paths, strict=True)):
            trials[t], before, sample = walk.positions, walk.broken, cutter.samples[t]
            walk.step(values := np.vstack(rows))
            if not sample.complete and np.count_nonzero(sample.probabilities == 0) < self.outcomes:
                cutter.samples[t] = sample.including(stage, values[walk.broken & ~before])
        self.backward({t: trials[t] for t in range(len(trials) - 1, 0, -1)}, stop)

    def _cuts_gain_little(self) -> bool:
        return self._gap() - self.estimate().error > _LITTLE * self.residual

    def _adapt_reach(self) -> None:
        """If cuts near the centre gain little while the gap is wide, those that are missing lie further off."""
        unstabilised = self.centre is None or math.isinf(self.reach)
        self._greedy_iterations = self._greedy_iterations + 1 if unstabilised else 0
        reach = min(self.reach, _GREEDY_REACH) * (_WIDENING if self._cuts_gain_little() else 1 / _WIDENING)
        # Once the cuts' own policy is the best, they are trusted all the way.
        greedy = self.idle or reach > _GREEDY_REACH or self.contest.name == "greedy"
        self.reach = math.inf if greedy else max(reach, self._least_reach)

    def _stages_to_cut(self) -> range | None:
        """With an iteration limit, nothing may depend on the clock."""
        options, now = self.options, max(self.job.team.gather(self.job.elapsed))
        plain = options.sampling != "fresh" and options.risk is None
        if options.iteration_limit is not None or not plain or not options.shortcuts:
            return None
        self._closing = self._closing or Closing(len(self.cutter.stages), now, self.job.time_limit)
        return self._closing.stages_to_cut(now, self.iteration, self._gap(), self.tolerance)

    def _gap(self) -> float:
        return self.bound - self.estimate().profit

    def _enter(self, name: str, controller: Controller) -> bool:
        slow = "rolling" in (name, self.contest.name) or isinstance(self.centre, Replanner) or not self._compiled
        paths = min(_SLOW_RACE_PATHS if slow else _RACE_PATHS, self.options.paths)
        paths = min(paths, _MINOR_RACE_PATHS) if self.is_minor else paths
        # The greedy policy is quicker to run than any that re-plans, and knows best how to keep the rows.
        won = self.contest.enter(name, Piece(self.part, controller), paths, self.alike, name == "greedy" and slow)
        self.policy_name, gain = self.contest.name, self.contest.gain
        self._lead = max(-gain, 0.0) if name == "safety stock" else self._lead + won * gain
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
        learns = self._competes
        if self._compiled or self._cannot_compile or not (learns or options.engine == "auto"):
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
        if job.team.agree(not kernels_work(options.engine)):
            self._cannot_compile = True
            return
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
