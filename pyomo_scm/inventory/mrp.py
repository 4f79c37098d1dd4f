"""Textbook material requirements planning: the safety-stock policy's netting, with nothing learned."""

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.inventory.lot_sizing import later_needs, lot_sizes
from pyomo_scm.policies.safety_stock.network import Network
from pyomo_scm.policies.safety_stock.policy import MrpPolicy, SafetyStockPolicy
from pyomo_scm.policies.safety_stock.structure import MAKE, SALE, SLACK, STORE, TIE
from pyomo_scm.program.flat import FlatProgram

# On ten chains it earned within 5% of the best cover for each. As much on components too lost up to 8%.
SAFETY_PERIODS = 1.0
_ALL = 1e9  # in mean flows: a limit on stock that never binds
_NOISE = 1e-6  # the same: a shortfall this small is rounding, and no reason for a lot


def mrp_policy(untrained: SafetyStockPolicy, safety_periods: float) -> MrpPolicy:
    policy = MrpPolicy(untrained.part, untrained.network, mrp_parameters(untrained, safety_periods))
    if not untrained.layout.lot_parameter:  # then one tape serves both
        policy.horizon = untrained.horizon
    return policy


def mrp_parameters(untrained: SafetyStockPolicy, safety_periods: float) -> Floats:
    """It sells what the untrained policy does, which is what pays in the mean-value solution. Nothing is scrapped."""
    part, n, layout = untrained.part, untrained.network, untrained.layout
    width, parameters = len(n.role), np.zeros(layout.parameter_count)
    covered = (safety_periods - np.arange(part.flat.periods - 1)).clip(0, 1)  # the share of each later period
    cover = later_needs(part, n, dependent=False, goes_on=True)[:, 1:] @ covered
    for row, stock in _safety_stocks(part.flat, n).items():
        cover[row] = stock
    # A source that the mean-value solution never uses, such as a dear and quick one, only meets a shortage.
    sources = np.unique(part.flat.column_names, return_inverse=True)[1]
    is_regular = (n.role == MAKE) & (np.bincount(sources, part.nearest_solution.runs)[sources] > TIE)
    parameters[:width] = np.select([is_regular, n.role == STORE], [cover[n.output_row], _ALL])
    for kept in (np.flatnonzero(n.role == SLACK), 2 * width + np.flatnonzero(n.role == SALE)):
        parameters[kept] = untrained.parameters[kept]
    owed = slice(layout.owed, layout.owed + len(n.row_period))
    # A shortage is made up later, unless its sales are lost or the item has no later use.
    parameters[owed] = (untrained.parameters[owed] > 0) & later_needs(part, n, dependent=True)[:, 1:].any(axis=1)
    lots = lot_sizes(untrained)
    parameters[lots.reorder_points] = parameters[lots.columns] / n.output_amount[lots.columns] - _NOISE
    parameters[lots.columns] += lots.extra
    return parameters


def _safety_stocks(flat: FlatProgram, n: Network) -> dict[int, float]:
    """By item's row, the stock that a row of the model asks its stores to keep, perhaps with a slack."""
    found, matrix = {}, flat.matrix
    for i in np.flatnonzero(~flat.is_balance & (flat.rhs > 0)).tolist():
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns, sizes = matrix.indices[span], matrix.data[span]
        stores = n.role[columns] == STORE
        if (sizes > 0).all() and len(np.unique(n.output_row[columns[stores]])) == 1:
            j, size = columns[stores][0], sizes[stores][0]
            for e in range(n.input_start[j], n.input_start[j + 1]):
                if n.row_store[row := n.input_row[e]] >= 0:  # the goods, and not their space
                    found[row] = flat.rhs[i] / size * n.input_amount[e]
    return found
