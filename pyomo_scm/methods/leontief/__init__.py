"""Deterministic algorithms for acyclic Leontief systems (dissertation chapter 3).

Each function takes a `SupplyChain` or a Pyomo model that holds a `SupplyChainBlock`. It works on the means of the
random quantities, or on a `scenario` that maps every random variable's name to a value.
"""

from pyomo_scm.methods.leontief.pegging import Trees, cheapest_trees, item_costs, peg
from pyomo_scm.methods.leontief.plans import Plan, generate_columns, one_pass, pack

__all__ = ["Plan", "Trees", "cheapest_trees", "generate_columns", "item_costs", "one_pass", "pack", "peg"]
