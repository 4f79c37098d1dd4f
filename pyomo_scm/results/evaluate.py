"""A policy's expected profit: exactly on a small tree, otherwise on fresh paths with control variates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_scm.arrays import Floats
from pyomo_scm.program.problem import Part
from pyomo_scm.program.tree import Tree, full_tree
from pyomo_scm.results.controller import Piece, Situation, Walk
from pyomo_scm.results.policy import Playbook
from pyomo_scm.running.job import Job, Stream

PRECISION = 0.05  # the interval that is aimed for, as a share of the target gap
EXACT_NODES = 10_000
_EXACT_WORK = 2_000_000  # nodes times columns
_FIRST_BATCH, _PATH_BLOCK = 16, 256
_BATCH_WORK = 200_000  # paths times the columns of a part


@dataclass(frozen=True)
class Estimate:
    """`error` is the 95% half-width. `broken` is the share of paths on which some row could not be satisfied."""

    profit: float
    error: float = 0.0
    paths: int = 0
    broken: float = 0.0

    @staticmethod
    def of(profits: Floats, broken: float = 0.0) -> Estimate:
        count = len(profits)
        error = special.stdtrit(count - 1, 0.975) * profits.std(ddof=1) / math.sqrt(count) if count > 1 else math.inf
        return Estimate(float(profits.mean()), float(error), count, broken)

    @staticmethod
    def exact(walk: Walk, probabilities: Floats) -> Estimate:
        """From a walk that has reached every leaf of a tree."""
        profit = walk.piece.part.money * float(probabilities @ walk.profit)
        return Estimate(profit, broken=float(probabilities @ walk.broken))


def is_small(part: Part) -> bool:
    """Whether the part's whole tree can be walked."""
    width = max(len(stage.profit) for stage in part.stages)
    return part.tree_size <= len(part.stages) or (
        part.tree_size <= EXACT_NODES and part.tree_size * width <= _EXACT_WORK
    )


def walk_tree(piece: Piece, tree: Tree) -> Estimate:
    """The expected profit of a piece over a tree, in the user's money."""
    walk = Walk(piece)
    for level in tree:
        walk.branch(level.parent)
        walk.step(level.values)
    return Estimate.exact(walk, tree[-1].probability)


def walk_paths(piece: Piece, paths: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Each path's profit less its luck, which has mean zero; and whether it broke a row."""
    walk, luck = Walk(piece), np.zeros(len(paths[0]))
    for values in paths:
        # Until something is revealed, the paths are one.
        if values.size and len(walk.profit) == 1:
            walk.branch(np.zeros(len(values), dtype=np.int64))
        situation, _ = walk.step(values[: len(walk.profit)])
        luck += _luck(piece, situation)
    return piece.part.money * (walk.profit - luck), walk.broken + np.zeros(len(luck))


def _luck(piece: Piece, situation: Situation) -> Floats:
    t, part = situation.period, piece.part
    if piece.valuer is None or not piece.sharp:
        return (situation.outputs - part.mean_outputs[t]) @ part.output_values[t]
    if not situation.seen[-1].size:
        return np.zeros(len(situation.outputs))
    stage = part.stages[t]
    expected = stage.transition.expect(situation.positions[:, stage.states_in :])
    prices = piece.valuer.prices_ahead(t, situation.positions, expected)
    return np.asarray(np.einsum("ij,ij->i", situation.outputs - expected, prices))


def draw_paths(playbook: Playbook, job: Job, stream: Stream, first: int, count: int, draw: int = 0) -> list[Floats]:
    """Paths `first` onwards of a stream. They depend on the seed and the model alone, so methods share them."""
    blocks = range(first // _PATH_BLOCK, (first + count - 1) // _PATH_BLOCK + 1)
    rows = slice(first % _PATH_BLOCK, first % _PATH_BLOCK + count)
    return [
        shocks.at_quantiles(
            np.hstack([job.rng(stream, draw, block, t).random((len(shocks.sources), _PATH_BLOCK)) for block in blocks])[
                :, rows
            ]
        )
        for t, shocks in enumerate(playbook.flat.shocks)
    ]


class Evaluation:
    """A growing sample of a policy's profit on one stream of paths."""

    def __init__(self, playbook: Playbook, job: Job, stream: Stream, draw: int = 0) -> None:
        self._playbook, self._job, self._stream, self._draw = playbook, job, stream, draw
        small = [k for k, piece in enumerate(playbook.pieces) if is_small(piece.part)]
        self._sampled = [k for k in range(len(playbook.pieces)) if k not in small]
        exact = [walk_tree(playbook.pieces[k], full_tree(playbook.pieces[k].part.stages)) for k in small]
        self._known = Estimate(
            playbook.offset + sum(e.profit for e in exact), broken=1 - math.prod(1 - e.broken for e in exact)
        )
        width = max((len(playbook.pieces[k].part.flat.profit) for k in self._sampled), default=1)
        self._batch = int(np.clip(_BATCH_WORK // width, 2, 256))
        self.profits, self._broken = np.zeros(0), np.zeros(0)

    @property
    def estimate(self) -> Estimate:
        if not self._sampled:
            return self._known
        return Estimate.of(self.profits, 1 - (1 - self._known.broken) * (1 - float(self._broken.mean())))

    def extend(self, paths: int, stop: Callable[[], bool] = lambda: False) -> Estimate:
        """Grow the sample to at least `paths`, or until `stop`; but never leave it empty."""
        team = self._job.team
        while self._sampled and len(self.profits) < paths:
            if len(self.profits) and team.agree(stop()):
                break
            batches = list(itertools.islice(self._batches(len(self.profits), paths), team.width))
            for profits, broken in team.map(self._walk_batch, batches):
                self.profits, self._broken = np.append(self.profits, profits), np.append(self._broken, broken)
        return self.estimate

    def _batches(self, first: int, paths: int) -> Iterator[tuple[int, int]]:
        """Batches start small, so that a slow policy cannot overrun the time limit by much."""
        while first < paths:
            size = min(max(_FIRST_BATCH, 2 ** first.bit_length() // 4), self._batch)
            yield first, size
            first += size

    def _walk_batch(self, batch: tuple[int, int]) -> tuple[Floats, Floats]:
        playbook, (first, size) = self._playbook, batch
        paths = draw_paths(playbook, self._job, self._stream, first, size, self._draw)
        profits, broken = np.full(size, self._known.profit), np.zeros(size)
        for k in self._sampled:
            own = [values[:, columns] for values, columns in zip(paths, playbook.variable_columns[k], strict=True)]
            earned, failed = walk_paths(playbook.pieces[k], own)
            profits, broken = profits + earned, np.maximum(broken, failed)
        return profits, broken
