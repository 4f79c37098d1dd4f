"""The planner's whole horizon on one tape: from each period's outcome, through its decisions, to the total profit.

A period draws its monomials and then its importance weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Ints, Sparse
from pyomo_scm.policies.safety_stock.corrections import Corrections, correct
from pyomo_scm.policies.safety_stock.network import Network
from pyomo_scm.policies.safety_stock.requirements import Requirements, parameter_count
from pyomo_scm.policies.safety_stock.tape import DRAWN, ONE, ZERO, Number, Tape, renumbered
from pyomo_scm.program.problem import Part
from pyomo_scm.uncertainty.history import Transition


@dataclass
class Period:
    """A period's decisions as a tape of their own, whose first steps stand for its states and then its outputs."""

    steps: np.ndarray
    runs: Ints
    corrections: Corrections | None


class Horizon:
    """With `hidden` units, each period's wishes get learned corrections."""

    def __init__(self, part: Part, network: Network, hidden: int = 0) -> None:
        self._part, self._network = part, Network(*(field.tolist() for field in network))
        self.parameter_count, self.periods = parameter_count(network), []
        tape, features, profit, rows = Tape(), [ONE], ZERO, 0
        states: list[Number] = []
        weight = ONE
        for t, (stage, owed) in enumerate(zip(part.stages, _owed(part), strict=True)):
            monomials = [tape.drawn(t, rows + k) for k in range(stage.transition.powers.shape[0])]
            weight = tape.times(weight, tape.drawn(t, rows + len(monomials)))
            given = tape.copies([*states, *_outputs(tape, stage.transition, features, monomials)])
            states, outputs, rows = list(given[: len(states)]), given[len(states) :], rows + len(monomials) + 1
            due = dict(enumerate(tape.product(owed, states), part.flat.rows_of(t).start))
            requirements = Requirements(self._network, tape, t, due, self._forecasts(tape, t, outputs))
            requirements.plan()
            corrections = correct(tape, requirements, given, hidden, self.parameter_count) if hidden else None
            self.parameter_count = corrections.outer.stop if corrections else self.parameter_count
            requirements.run()
            runs = [requirements.runs[j] for j in range(len(network.role))[part.flat.columns_of(t)]]
            self.periods.append(Period(tape.excerpt(given.start), renumbered(runs, given.start), corrections))
            profit = tape.add(profit, 1, tape.times(weight, *tape.product(Sparse(stage.profit[None]), runs)))
            states = tape.product(stage.produce, runs, tape.product(stage.keep, states))
            features = list(outputs[stage.layout.features])
        tape.copies([profit])
        self.steps, self.constants = tape.steps(), tape.constants()
        self.drawn = np.flatnonzero(self.steps[:, 0] == DRAWN)

    def _forecasts(self, tape: Tape, t: int, outputs: range) -> dict[int, Number]:
        """The conditional mean of each random capacity that period t's plan looks at, by column."""
        part, expected = self._part, list(outputs)
        found: dict[int, Number] = {}
        for later in range(t, min(t + max(self._network.item_lead_time) + 1, len(part.stages))):
            stage = part.stages[later]
            if later > t:
                expected = tape.product(stage.transition.mean_map, expected[part.stages[later - 1].layout.features])
            columns = part.flat.columns_of(later).start + stage.random_upper
            found.update(zip(columns.tolist(), map(tape.positive, expected[stage.layout.upper]), strict=True))
        return found


def _outputs(tape: Tape, step: Transition, features: list[Number], monomials: list[Number]) -> list[Number]:
    outputs = [ZERO] * (step.quantities + step.features_out)
    terms = (step.output, step.weight, step.feature, step.monomial)
    for output, weight, feature, monomial in zip(*(term.tolist() for term in terms), strict=True):
        outputs[output] = tape.add(outputs[output], weight, tape.times(features[feature], monomials[monomial]))
    return outputs


def _owed(part: Part) -> list[Sparse]:
    """For each period, what its incoming state gives to its own rows and to all later ones."""
    later, found = Sparse((0, 0)), []
    for stage in reversed(part.stages):
        later = Sparse(sparse.vstack([stage.inflow, later @ stage.keep], format="csr"))
        found.append(later[: np.flatnonzero(np.diff(later.indptr)).max(initial=-1) + 1])
    return found[::-1]
