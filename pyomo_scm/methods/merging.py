"""Merges many independent blocks into few parts, since each part takes a tenth of a second or more to set up."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Hashable

from pyomo_scm.evaluation.evaluate import EXACT_NODES
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Problem

_SECONDS_A_BLOCK = 2.0  # with so long each, the blocks' own cuts do about as well as the merged bound


def _if_continuous(flat: FlatProgram) -> Hashable:
    """Integers are far harder together."""
    return None if len(flat.integers) else "any"


def merged(
    problem: Problem, time_limit: float | None, kind_of: Callable[[FlatProgram], Hashable] = _if_continuous
) -> Problem:
    """The same problem with a part for each kind, if time is short. A block of the kind None stays apart."""
    most = max((time_limit or math.inf) / _SECONDS_A_BLOCK, 1)
    if len(problem.blocks) <= most:
        return problem
    kinds: dict[Hashable, list[int]] = defaultdict(list)
    for k, block in enumerate(problem.blocks):
        flat = problem.reduction.flat.select(*block)
        kinds[kind_of(flat) if _can_join(flat) else None].append(k)
    apart = [[k] for k in kinds.pop(None, [])]
    if len(problem.blocks) - len(apart) <= most:
        return problem
    fewer = copy.copy(problem)
    fewer.parts = [problem.part_of(members) for members in (*apart, *kinds.values())]
    return fewer


def _can_join(flat: FlatProgram) -> bool:
    """A small tree is valued exactly. Rows that can break are far harder together."""
    is_small = flat.scenarios <= EXACT_NODES
    return not (is_small or len(flat.expected_rows) or flat.can_be_infeasible)
