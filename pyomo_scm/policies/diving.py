"""A period's decision in whole numbers. Each fraction in turn is rounded whichever way the cuts say is better."""

from __future__ import annotations

import numpy as np

from pyomo_scm.arrays import Bools, Floats
from pyomo_scm.engines.checked import CheckedEngine
from pyomo_scm.program.integers import ROUNDED, fractions
from pyomo_scm.program.staged import Nodes, Stage

_VISITS = 3  # to each integer variable, on average, before branch and bound is the quicker way


def dive(engine: CheckedEngine, stage: Stage, nodes: Nodes, relaxed: Floats, step: Floats, stuck: Bools) -> Floats:
    """From the relaxed runs. A node that is `stuck`, or that meets a dead end, is solved as a mixed-integer program."""
    runs, stuck = relaxed.copy(), stuck.copy()
    raised, upper = np.zeros_like(runs), nodes.upper.copy()
    weight = 1 + np.abs(stage.profit) * step  # fixed costs are settled first
    for _ in range(_VISITS * np.count_nonzero(step)):
        open_ = np.abs(fractions(runs, step)) > ROUNDED
        if not len(at := np.flatnonzero(open_.any(axis=1) & ~stuck)):
            break
        j, down, up = (open_[at] * weight).argmax(axis=1), np.arange(len(at)), len(at) + np.arange(len(at))
        both, floor = np.tile(at, 2), np.floor(runs[at, j] / step[j]) * step[j]
        shift, limit = raised[both], upper[both]
        limit[down, j], shift[up, j] = floor, np.where(np.isinf(stage.lower[j]), 0.0, floor + step[j] - stage.lower[j])
        value, found = _solve(engine, stage, nodes[both], shift, limit)
        better = np.where(value[up] > value[down], up, down)
        runs[at], raised[at], upper[at] = found[better], shift[better], limit[better]
        stuck[at] = np.isinf(value[better]) | np.isinf(stage.lower[j])
    for k in np.flatnonzero(stuck | (np.abs(fractions(runs, step)) > ROUNDED).any(axis=1)).tolist():
        runs[k] = engine.best_whole(nodes[k : k + 1], step)
    return runs - fractions(runs, step)


def _solve(engine: CheckedEngine, stage: Stage, nodes: Nodes, shift: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """With lower bounds raised by `shift`. The value is -inf where no solution was found."""
    value, runs, room = np.full(len(nodes), -np.inf), shift.copy(), upper - shift
    at = np.flatnonzero((room >= stage.lower - ROUNDED).all(axis=1))
    rhs, carried = nodes.rhs - stage.activities(nodes, shift), stage.advance(nodes, shift)
    found = engine.attempt(Nodes(rhs, np.maximum(room, stage.lower), nodes.profit, nodes.entries, carried)[at])
    value[at] = np.where(found.solved, found.value + (nodes.profit * shift).sum(axis=1)[at], -np.inf)
    runs[at] += found.runs
    return value, runs
