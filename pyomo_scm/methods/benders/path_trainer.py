"""Training on sampled paths, for trees of any size."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import replace

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.benders.blend import Blend
from pyomo_scm.methods.benders.contest import Contest
from pyomo_scm.methods.benders.greedy import Greedy
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.benders.warm_up import kernels
from pyomo_scm.methods.rolling import Replanner
from pyomo_scm.methods.safety_stock.network import find_network
from pyomo_scm.results.controller import Controller, Piece, Walk
from pyomo_scm.results.evaluate import Estimate, Evaluation
from pyomo_scm.running.job import Stream

_LIGHT_WORK = 1000  # a part with fewer stage solves times states for each path starts without compiled code
_LIGHT_ITERATIONS = 20
_LEARNING_SHARE = 0.3
_RACE_PATHS = 4096
_GROWTH, _MOST_OUTCOMES = 3, 3000
_IDLE_ITERATIONS = 50


class PathTrainer(Trainer):
    evaluate: Callable[[Piece], Evaluation]
    contest: Contest
    centre: Controller | None = None
    _compiled = False
    _idle = 0
    _recent_residual = math.inf
    _forward: Greedy | None = None

    @property
    def finished(self) -> bool:
        return self._idle >= _IDLE_ITERATIONS and not self.can_enlarge

    @property
    def can_enlarge(self) -> bool:
        options = self.options
        fixed = options.sampling == "fixed" and options.outcomes is None and options.risk is None
        return fixed and self.is_sampled and self.outcomes * _GROWTH <= _MOST_OUTCOMES

    def prepare(self, stop: Callable[[], bool]) -> None:
        self.contest = Contest(self.evaluate, stop)
        self._use_compiled_code(patience=0.6 * self.job.remaining)
        self.update_bound()
        if self.options.stabilise and self.options.risk is None:
            replanner = Replanner(self.part)
            self.centre = self.centre or replanner
            if not self.contest.name or not self.job.team.agree(self._too_slow(replanner)):
                self._enter("rolling", replanner)
        if not self.contest.name:
            self._enter("greedy", self.greedy())

    def iterate(self, stop: Callable[[], bool]) -> None:
        self._use_compiled_code(patience=0.0)
        self.backward(self._trial_positions(), stop)
        self._idle = self._idle + 1 if self.residual <= 1e-8 * self.part.money else 0
        known = math.isfinite(self._recent_residual)
        self._recent_residual = 0.9 * self._recent_residual + 0.1 * self.residual if known else self.residual

    def choose_policy(self) -> None:
        greedy, contest = self.greedy(), self.contest
        if self.options.risk is not None or not self.options.stabilise:
            contest.name = ""
        self._enter("greedy", greedy)
        if self.centre is not None:
            self._enter("stabilised", Blend(greedy, self.centre, 0.5))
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
        estimate = self.estimate()
        return self.is_sampled and self.bound - estimate.profit - estimate.error > 10 * self._recent_residual

    def enlarge(self) -> None:
        """Start the cuts again on a larger sample. The policy and the bound so far are kept."""
        self.outcomes *= _GROWTH
        self.cutter = self._first_cutter(self.cutter.engine)
        self._forward, self._idle, self._recent_residual = None, 0, math.inf

    def _enter(self, name: str, controller: Controller) -> None:
        if self.contest.enter(name, Piece(self.part, controller), min(_RACE_PATHS, self.options.paths)):
            self.policy_name = name

    def _trial_positions(self) -> list[Floats]:
        """The forward pass. Each path trusts the cuts to its own degree, so cuts are made both near and far."""
        trained, count = self.timeline.part, self.options.forward_paths
        rng = self.job.rng(Stream.TRAINING, self.index, self.iteration + 1, self.job.team.rank)
        self._forward = self._forward or Greedy(trained, self.cutter.pools, self.cutter.engine)
        controller: Controller = self._forward
        if self.centre is not None and trained is self.part:
            controller = Blend(controller, self.centre, self._shares(rng.random((count, 1))))
        walk = Walk(Piece(trained, controller), count)
        trials = [walk.positions]
        for sample in self.cutter.samples[:-1]:
            walk.step(sample.pick(rng.permutation((np.arange(count) + rng.random(count)) / count)))
            trials.append(walk.positions)
        return trials

    def _shares(self, levels: Floats) -> Floats:
        return np.minimum(1.2 * levels, 1.0)

    def _too_slow(self, replanner: Replanner) -> bool:
        return replanner.seconds_for_a_batch() > 0.1 * self.job.remaining

    def _use_compiled_code(self, patience: float) -> None:
        """Once the kernels are worth it and ready: switch to the dense engine, and learn safety stocks."""
        options, job = self.options, self.job
        work = sum(
            len(s.probabilities) * max(stage.states_in, 1)
            for s, stage in zip(self.cutter.samples, self.cutter.stages, strict=True)
        )
        light = work < _LIGHT_WORK and self.iteration < _LIGHT_ITERATIONS
        learns = options.stabilise and options.risk is None
        if self._compiled or light or not (learns or options.engine == "auto"):
            return
        deadline = job.elapsed + (job.remaining if self.iteration == _LIGHT_ITERATIONS else patience)
        while not kernels().done() and job.elapsed < min(deadline, 0.6 * job.time_limit) and not job.interrupted:
            wait([kernels()], 0.05)
        if job.team.agree(not kernels().done()):
            return
        kernels().result()
        self._compiled, self._forward = True, None
        if options.engine == "auto":
            self.cutter.engine = "dense"
        if learns and (network := find_network(self.part)) is not None:
            from pyomo_scm.methods.safety_stock.planner import learn

            started, allowed = job.elapsed, max(_LEARNING_SHARE * job.remaining, 1e-3)
            self.centre = learn(
                self.part,
                network,
                job.team,
                lambda lane: job.rng(Stream.TRAINING, self.index, 0, lane),
                lambda: 1.0 if job.interrupted else (job.elapsed - started) / allowed,
            )
            self._enter("safety stock", self.centre)
