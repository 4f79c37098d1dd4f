"""A bound for chains too wide for one pool of cuts: Benders on each small cluster, most promising first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pyomo_scm.engines.engine import EngineName
from pyomo_scm.methods.benders.clusters import Cluster, split
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.safety_stock.network import find_network
from pyomo_scm.methods.safety_stock.planner import learn
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import Progress
from pyomo_scm.running.team import Team

_CLUSTERS_A_STEP, _ITERATIONS_A_STEP = 4, 3
_LEARNING_STEPS = 20
_UNTRAINED_SAVING = 0.1  # what an untrained cluster is expected to take off its worth


class Relaxation:
    """Each cluster belongs to one MPI rank, and is trained by one thread at a time."""

    def __init__(
        self, part: Part, most_states: int, options: BendersOptions, job: Job, index: int, engine: EngineName
    ) -> None:
        self.part, self.most_states, self.job, self._index, self._engine = part, most_states, job, index, engine
        self._options = replace(options, floor=True)
        self._clusters = split(part, most_states)
        self._mine = range(job.team.rank, len(self._clusters), job.team.ranks)
        self._trainers: dict[int, Trainer] = {}
        self.bound, self.is_exact = part.bound, True
        self.promise = _UNTRAINED_SAVING * sum(cluster.worth for cluster in self._clusters)
        self.work = 0

    def step(self, stop: Callable[[], bool]) -> None:
        chosen = sorted(self._mine, key=self._promise, reverse=True)[:_CLUSTERS_A_STEP]
        chosen = [k for k in chosen if self._promise(k) > 0.2 * self._promise(chosen[0])]
        if self._engine == "glpk":
            for k in chosen:
                self._train(k, stop)
        else:
            self.job.team.threads(lambda k: self._train(k, stop), chosen)
        trainers = sorted(self._trainers.items())
        saved = sum(max(self._clusters[k].worth - trainer.bound, 0.0) for k, trainer in trainers)
        work = sum(trainer.work for _, trainer in trainers)
        shares = self.job.team.gather(
            (saved, sum(map(self._promise, self._mine)), work, all(t.bound_is_exact for _, t in trainers))
        )
        self.bound, self.promise = self.part.bound - sum(s[0] for s in shares), sum(s[1] for s in shares)
        self.work, self.is_exact = sum(s[2] for s in shares), all(s[3] for s in shares)

    def _promise(self, k: int) -> float:
        """About how much more cluster k can take off the bound."""
        most = _UNTRAINED_SAVING * self._clusters[k].worth
        return min(self._trainers[k].residual, most) if k in self._trainers else most

    def _train(self, k: int, stop: Callable[[], bool]) -> None:
        if stop():
            return
        if k not in self._trainers:
            self._trainers[k] = self._trainer(k, self._clusters[k])
        for _ in range(_ITERATIONS_A_STEP):
            self._trainers[k].iterate(stop)

    def _trainer(self, k: int, cluster: Cluster) -> Trainer:
        seed = int(self.job.rng(Stream.OUTCOMES, self._index, self.most_states, k, 2).integers(2**63))
        part, job = cluster.part_of(self.part), Job(seed, None, Team(1, mpi=False), Progress(None, show=False))
        trainer = Trainer(part, make_timeline(part, 1, spread=False), self._options, job, 0, self._engine)
        trainer.lane_size = self._options.forward_paths
        if self._options.stabilise and (network := find_network(part)) is not None:
            trainer.centre = learn(
                part, network, job.team, lambda lane: job.rng(Stream.TRAINING, 0, 0, lane), steps=_LEARNING_STEPS
            )
        return trainer
