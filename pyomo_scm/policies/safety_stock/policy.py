"""The policy: net forecasts against stock and orders, with learned safety stocks and corrections."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import DOUBLES, Floats, Ints, aligned_empty
from pyomo_scm.errors import FormatError, kernel_error
from pyomo_scm.policies.decision_rule import Decision, Situation
from pyomo_scm.policies.safety_stock.horizon import Horizon
from pyomo_scm.policies.safety_stock.layout import Layout
from pyomo_scm.policies.safety_stock.network import Network
from pyomo_scm.policies.safety_stock.structure import SALE
from pyomo_scm.program.problem import Part

_ROUNDING = 1e-6  # a state this little below 0 is a solver's 0


@record("safety stock", "part network parameters hidden")
class SafetyStockPolicy:
    name, plans_lots_ahead = "safety stock", False

    def __init__(self, part: Part, network: Network, parameters: Floats, hidden: int = 0) -> None:
        self.part, self.network, self.parameters, self.hidden = part, network, parameters, hidden

    def __getstate__(self) -> tuple[Part, Network, Floats, int]:
        return self.part, self.network, self.parameters, self.hidden

    def __setstate__(self, state: tuple[Part, Network, Floats, int]) -> None:
        self.part, self.network, parameters, self.hidden = state
        self.parameters = np.array(parameters)  # joblib's arrays are read-only, which Numba would compile anew for

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.part.flat, self.network, self.plans_lots_ahead)

    @cached_property
    def horizon(self) -> Horizon:
        """From a copy of the layout, so that the large lists which only recording needs are not kept."""
        return Horizon(self.part, copy.copy(self.layout), self.hidden)

    @property
    def keeps_rows(self) -> bool:
        """Whether its decisions are feasible whatever its parameters are, so that they need no repair."""
        handling, flat = self.network.handling, self.part.flat
        bounded = (flat.lower > 0) | ((flat.lower < 0) & (self.network.role != SALE)) | (flat.upper < 0)
        return handling is None or not (handling.row_penalty.any() or bounded.any() or len(flat.integers))

    def with_parameters(self, parameters: Floats) -> SafetyStockPolicy:
        other = SafetyStockPolicy(self.part, self.network, parameters, self.hidden)
        other.layout, other.horizon = self.layout, self.horizon
        return other

    def decide(self, situation: Situation) -> Decision:
        runs = self.numbers(situation, self.horizon.periods[situation.period].runs)
        return Decision(np.maximum(runs, self.part.stages[situation.period].lower.clip(None, 0)))

    def numbers(self, situation: Situation, wanted: Ints) -> Floats:
        """Some numbers of the period's tape, at each node."""
        horizon, t = self.horizon, situation.period
        if self.parameters.shape != (horizon.parameter_count,):
            raise FormatError("The policy is damaged: its safety stocks do not fit its chain.")
        states = situation.augmented_states[:, : self.part.stages[t].states_in]
        given = np.hstack([np.where(states < -_ROUNDING, states, states.clip(0)), situation.outputs])
        tape, found = (horizon.periods[t].steps, horizon.constants), np.empty((len(given), len(wanted)))
        values = aligned_empty(len(tape[0]), DOUBLES)
        try:
            from pyomo_scm.policies.safety_stock.kernel import run_nodes

            run_nodes(tape, self.parameters, values, np.ascontiguousarray(given), wanted, found)
        except Exception as error:
            raise kernel_error(error) from error
        return found


@record("mrp", "part network parameters")
class MrpPolicy(SafetyStockPolicy):
    """The same netting, with a planner's parameters in place of learned ones. Later orders are planned in lots too."""

    name, plans_lots_ahead = "MRP", True
