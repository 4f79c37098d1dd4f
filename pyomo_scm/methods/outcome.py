"""What a method hands back, before the profit is measured on fresh paths."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo_scm.evaluation.estimate import Estimate
from pyomo_scm.policies.controller import Piece
from pyomo_scm.policies.playbook import Playbook
from pyomo_scm.program.problem import Problem

BoundKind = Literal["exact", "sampled"]
Status = Literal["converged", "time_limit", "iteration_limit", "stalled", "stopped", "interrupted", "finished"]


@dataclass
class Outcome:
    """`bound` and `exact_profit` are in the user's money, the model's constant included."""

    pieces: list[Piece]
    bound: float
    bound_kind: BoundKind
    status: Status
    iterations: int = 0
    exact_profit: Estimate | None = None  # given when the method has already walked the whole true tree
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    wanted_error: float | None = None  # how precisely to measure the profit, if the method knows best
    tolerance: float | None = None  # the gap in money that "converged" promises, to be confirmed on the fresh paths


def playbook_of(problem: Problem, pieces: list[Piece]) -> Playbook:
    model, prices = problem.model, problem.reduction.price_offset
    return Playbook(model.flat, model.offset, model.labels, prices, pieces, model.calendar, model.sense < 0)
