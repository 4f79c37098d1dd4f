"""Smoother plans: a penalty on each production's change from the period before (dissertation 6.3)."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_scm.block.block import SupplyChainBlockData, chain_model
from pyomo_scm.chain.done import is_change_variable
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import ModelError, listing, suggest


def smooth(
    chain_or_model: Any, penalty: float | Mapping[str, float], *, previous: Mapping[str, float] | None = None
) -> Any:
    """A new Pyomo model that charges `penalty` for each unit by which a run differs from the period before.

    A number applies to every supply and production, and a mapping to those it names. `previous` holds the runs of
    the period before the first. The variables are `period[t].smoothing.change[name]`, and their cost is the
    block's `smoothing_penalty`. `simulate(smoothed, against=plain).gain` is the change in profit.
    """
    if isinstance(chain_or_model, SupplyChain):
        model = chain_model(chain_or_model)
    elif isinstance(chain_or_model, BlockData) and chain_or_model.parent_block() is None:
        model = chain_or_model.clone()
    else:
        raise ModelError(f"Expected a SupplyChain or a whole Pyomo model, not {type(chain_or_model).__name__}.")
    blocks = [block for block in model.block_data_objects(active=True) if isinstance(block, SupplyChainBlockData)]
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(blocks) != 1 or len(objectives) != 1:
        raise ModelError(
            "Smoothing needs one SupplyChainBlock and one active objective; "
            f"the model has {len(blocks)} and {len(objectives)}."
        )
    (block,), (objective,) = blocks, objectives
    if block.component("smoothing_penalty") is not None:
        raise ModelError("The model is already smoothed. Smooth the original, with a mapping from name to penalty.")
    productions = {name: p for name, p in block.productions.items() if not p.hidden}
    if not isinstance(penalty, Mapping):
        penalty = {name: penalty for name, p in productions.items() if p.kind in ("production", "supply", "transfer")}
    rates = {name: rate for name, rate in _checked(penalty, productions, "penalty").items() if rate}
    before = _checked(previous or {}, productions, "previous run", others_allowed=True)

    charges = []
    for t, period in block.period.items():
        last = before if t == 1 else block.period[t - 1].run
        names = [name for name in rates if name in last and _comparable(productions[name], t)]
        added = period.smoothing = pyo.Block()
        added.change = pyo.Var(names, within=pyo.NonNegativeReals)
        added.rise, added.fall = pyo.Constraint(names), pyo.Constraint(names)
        for name in names:
            added.rise[name] = added.change[name] >= period.run[name] - last[name]
            added.fall[name] = added.change[name] >= last[name] - period.run[name]
            charges.append(block.weights[t - 1] * rates[name] * added.change[name])
    block.smoothing_penalty = pyo.Expression(expr=pyo.quicksum(charges))
    objective.expr = objective.expr + (-1 if objective.sense == pyo.maximize else 1) * block.smoothing_penalty
    return model


def _comparable(production: Production, period: int) -> bool:
    """A shutdown is no choice, and nobody should order goods that arrive after the horizon to avoid a penalty."""
    arrives = production.output is None or period + production.lag <= len(production.capacity)
    return arrives and all(limit != 0 for limit in production.capacity[max(period - 2, 0) : period])


def _checked(
    given: Mapping[str, Any], productions: Mapping[str, Production], what: str, others_allowed: bool = False
) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ModelError(f"The {what}s must map each production's name to a number, not {given!r}.")
    for name, value in given.items():
        if name not in productions:
            # What `step` returned can be passed as it is.
            if others_allowed and is_change_variable(str(name)):
                continue
            hint = suggest(name, productions) or f" The productions are {listing(productions)}."
            raise ModelError(f"A {what} is given for {name!r}, but there is no such production.{hint}")
        if not isinstance(value, Real) or not -1e-9 <= float(value) < math.inf:
            raise ModelError(f"The {what} of {name!r} must be a finite number, at least 0; not {value!r}.")
    return {name: max(float(value), 0.0) for name, value in given.items() if name in productions}
