"""Bounds for chains too wide for one pool of cuts: a ladder of relaxations, each trained by Benders in turn."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from pyomo_scm.methods.benders.clusters import split
from pyomo_scm.methods.benders.lessons import FIRST_RATE
from pyomo_scm.methods.benders.pooling import pooled
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.safety_stock.learning import learn, untrained
from pyomo_scm.methods.safety_stock.network import find_network
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import Progress
from pyomo_scm.running.team import Team

_NARROW = 15  # up to this many states, one pool of cuts is the quickest way to a bound
_FIRST_CLUSTER, _WHOLE_TO_CLUSTER = 5, 4  # in states; larger clusters pay only in a much larger whole
_CLUSTERS_A_STEP, _ITERATIONS_A_STEP = 4, 3
_CLUSTER_LESSON, _POOLED_LESSON = 20, 300
_POOLED_REACH = 0.1
_UNTRAINED_SAVING = 0.1  # what an untrained cluster is expected to take off its worth


def ladder(whole: Trainer) -> Iterator[Clustered | Pooled]:
    """Relaxations from the quickest to the tightest. Each has a `bound`, and a `promise` of how far that may fall."""
    narrow = pooled(whole.part) if whole.states > _NARROW else None
    part, size = narrow or whole.part, _FIRST_CLUSTER
    while part.states > _NARROW and (size == _FIRST_CLUSTER or _WHOLE_TO_CLUSTER * size < part.states):
        yield Clustered(whole, part, size)
        size *= 2
    if narrow is not None:
        yield Pooled(whole, narrow)


class Pooled:
    def __init__(self, whole: Trainer, part: Part) -> None:
        self._trainer = _trainer(whole, part, whole.job.team, (0, 0), _POOLED_LESSON)
        self._trainer.reach = _POOLED_REACH
        self.bound, self.is_exact, self.promise = self._trainer.bound, True, self._trainer.residual

    @property
    def trainers(self) -> list[Trainer]:
        return [self._trainer]

    def step(self, stop: Callable[[], bool]) -> None:
        self._trainer.iterate(stop)
        self.bound, self.is_exact, self.promise = (
            self._trainer.bound,
            self._trainer.bound_is_exact,
            self._trainer.residual,
        )


class Clustered:
    """The most promising clusters are trained first. Each belongs to one MPI rank, and to one thread at a time."""

    def __init__(self, whole: Trainer, part: Part, most_states: int) -> None:
        self._whole, self._part, self._most_states, self._team = whole, part, most_states, whole.job.team
        self._clusters = split(part, most_states)
        self._mine = range(self._team.rank, len(self._clusters), self._team.ranks)
        self._trainers: dict[int, Trainer] = {}
        self.bound, self.is_exact = part.bound, True
        self.promise = _UNTRAINED_SAVING * sum(cluster.worth for cluster in self._clusters)

    @property
    def trainers(self) -> list[Trainer]:
        return list(self._trainers.values())

    def step(self, stop: Callable[[], bool]) -> None:
        chosen = sorted(self._mine, key=self._promise, reverse=True)[:_CLUSTERS_A_STEP]
        if self._whole.cutter.engine == "glpk":
            for k in chosen:
                self._train(k, stop)
        else:
            self._team.threads(lambda k: self._train(k, stop), chosen)
        saved = sum(max(self._clusters[k].worth - trainer.bound, 0.0) for k, trainer in sorted(self._trainers.items()))
        exact = all(trainer.bound_is_exact for trainer in self._trainers.values())
        savings, promises, exacts = zip(
            *self._team.gather((saved, sum(map(self._promise, self._mine)), exact)), strict=True
        )
        self.bound, self.promise, self.is_exact = self._part.bound - sum(savings), sum(promises), all(exacts)

    def _promise(self, k: int) -> float:
        most = _UNTRAINED_SAVING * self._clusters[k].worth
        return min(self._trainers[k].residual, most) if k in self._trainers else most

    def _train(self, k: int, stop: Callable[[], bool]) -> None:
        if stop():
            return
        if k not in self._trainers:
            part, key = self._clusters[k].part_of(self._part), (self._most_states, k)
            self._trainers[k] = _trainer(self._whole, part, Team(1, mpi=False), key, _CLUSTER_LESSON)
            self._trainers[k].lane_size = self._whole.options.forward_paths
        for _ in range(_ITERATIONS_A_STEP):
            self._trainers[k].iterate(stop)


def _trainer(whole: Trainer, part: Part, team: Team, key: tuple[int, int], lesson: int) -> Trainer:
    seed = int(whole.job.rng(Stream.OUTCOMES, whole.index, *key, 0).integers(2**63))
    job, options = Job(seed, None, team, Progress(None, show=False)), replace(whole.options, floor=True)
    trainer = Trainer(part, make_timeline(part, 1, spread=False), options, job, 0, whole.cutter.engine)
    if options.stabilise and (network := find_network(part)) is not None:
        trainer.centre = learn(
            untrained(part, network), team, partial(job.rng, Stream.TRAINING, 0, 0), steps=lesson, rate=FIRST_RATE
        )
    return trainer
