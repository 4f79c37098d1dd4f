"""Rounds period 1's orders to figures that can be placed, within the stock and the capacities."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.chain.reading import unaged
from pyomo_scm.policies.flat_policy import FlatPolicy
from pyomo_scm.policies.safety_stock.lots import Lots
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.uncertainty.polynomial import Quantity, evaluate

_CRUMB = 0.005  # of the usual run: the next period's order takes in so little, and no service is lost
_MANY = 50  # units: from here on, a whole number is within 1%
_DIGITS = 4  # of goods that are weighed or measured
_MOST_NODES = 200  # the first node nearly always settles it; a limit on time would make the list vary
_SURPLUS = 2.0  # steps of distance that are worth going to leave a step less of goods that would go to waste
_NOISE = 1e-6  # in steps: what the solvers leave


class FirstPeriod(NamedTuple):
    """Period 1 of a program, in one outcome."""

    profit: Floats
    lower: Floats
    upper: Floats
    matrix: Sparse
    rhs: Floats
    is_balance: Bools


def first_period_at(flat: FlatProgram, seen: Mapping[str, float]) -> FirstPeriod:
    rows, width = np.arange(flat.rows_of(0).stop), flat.columns_of(0).stop
    first = flat.select(np.setdiff1d(rows, flat.expected_rows), np.arange(width))

    def realised(means: Floats, random: Mapping[int, Quantity]) -> Floats:
        values = means.copy()
        values[list(random)] = evaluate(list(random.values()), seen)
        return values

    matrix = first.matrix.tolil()
    for cell, value in zip(first.random_matrix, evaluate(list(first.random_matrix.values()), seen), strict=True):
        matrix[cell] = value
    profit, upper = realised(first.profit, first.random_profit), realised(first.upper, first.random_upper)
    rhs = realised(first.rhs, first.random_rhs)
    return FirstPeriod(profit, first.lower, upper, Sparse(matrix), rhs, first.is_balance)


def rounded(flat_policy: FlatPolicy, first: FirstPeriod, runs: Floats, ordered: Ints, lots: Lots | None) -> Floats:
    """The runs, with those in `ordered` at the nearest figures that keep every row of the period.

    If no round figures do, the policy's own stand.
    """
    multiples = lots.multiple[ordered] if lots else np.zeros(len(ordered))
    sizes = runs[ordered].clip(0)
    steps = np.where(multiples > 0, multiples, _steps(flat_policy, ordered, sizes))
    is_firm = (first.lower[ordered] == first.upper[ordered]) & (sizes > 0)
    steps[is_firm] = first.upper[ordered][is_firm]
    has_lot = is_firm | (multiples > 0) | (lots.switch[ordered] >= 0 if lots else False)
    is_crumb = ~has_lot & (sizes < _CRUMB * _usual_runs(flat_policy)[ordered])
    wanted, found = np.where(is_crumb, 0.0, sizes / steps), runs.copy()
    is_round = np.abs(wanted.round() - sizes / steps).max() <= _NOISE
    counts = wanted.round() if is_round else _nearest(flat_policy.flat, first, runs, ordered, steps, wanted)
    found[ordered] = [float(f"{each:.12g}") for each in (sizes if counts is None else counts * steps)]
    return found + 0.0


def _steps(flat_policy: FlatPolicy, ordered: Ints, sizes: Floats) -> Floats:
    """1 for goods that are counted in units, and otherwise the place of the last digit that is kept.

    Goods are taken to be counted if no stock, known demand or recipe has a fraction of them, and either their stock is
    given or the order is large.
    """
    flat = flat_policy.flat
    labels = [flat_policy.labels[name] for name in flat.column_names]
    figures = [
        (each.item, flat.upper[j])
        for j, each in enumerate(labels)
        if (each.kind in ("stock", "demand") or each.role == "orders") and j not in flat.random_upper
    ]
    cells = flat.matrix.tocoo()
    uses = flat.is_balance[cells.row] & (cells.data < 0) & (cells.data % 1 != 0)
    measured: set[str | None] = {unaged(flat.row_names[i]) for i in np.unique(cells.row[uses])}
    measured |= {item for item, figure in figures if np.isfinite(figure) and figure % 1}
    stocked = {each.item for each in labels if each.kind == "stock"}
    items = [labels[j].item for j in ordered]
    is_counted = [k not in measured and (k in stocked or size >= _MANY) for k, size in zip(items, sizes, strict=True)]
    places = np.floor(np.log10(np.where(sizes > 0, sizes, 1.0))) + 1 - _DIGITS
    return np.where(is_counted, 1.0, 10.0 ** places.clip(None, 0))


def _usual_runs(flat_policy: FlatPolicy) -> Floats:
    """Of period 1's columns. A part counts each in a unit that is about its usual run."""
    columns = flat_policy.flat.columns_of(0)
    return np.asarray(sum(abs(each.part.lift[columns]).sum(axis=1) for each in flat_policy.subpolicies))


def _nearest(
    flat: FlatProgram, first: FirstPeriod, runs: Floats, ordered: Ints, steps: Floats, wanted: Floats
) -> Floats | None:
    """The whole numbers of steps that are nearest to `wanted`. Lots stay as they are; sales and storage give way."""
    width, count = len(runs), len(ordered)
    units, is_whole = np.ones(width), np.zeros(width, dtype=bool)
    units[ordered], is_whole[ordered] = steps, True
    lower, upper = first.lower.copy(), first.upper.copy()
    integers = flat.integers[flat.integers < width]
    lower[integers] = upper[integers] = runs[integers]
    lower, upper = lower / units, upper / units
    lower[ordered], upper[ordered] = np.ceil(lower[ordered] - _NOISE), np.floor(upper[ordered] + _NOISE)
    # A distance is at least the line through its two nearest whole numbers, which makes the relaxation tight.
    pick, share = sparse.eye_array(width, format="csr")[ordered], wanted % 1
    slopes, eye = 1 - 2 * share, sparse.eye_array(count)
    matrix = Sparse(first.matrix @ sparse.diags_array(units))
    # What is ordered for use at once, to the last unit, follows its use when that is rounded.
    supplied = matrix[:, ordered].max(axis=1).toarray().ravel()
    is_tight = first.is_balance & (supplied > 0) & (first.matrix @ runs - first.rhs <= _NOISE * supplied)
    surplus = np.divide(_SURPLUS, supplied, out=np.zeros(len(supplied)), where=is_tight) @ matrix
    blocks = [
        [matrix, None],
        [-pick, eye],
        [pick, eye],
        [-sparse.diags_array(slopes) @ pick, eye],
    ]
    least = np.concatenate([first.rhs, -wanted, wanted, share - slopes * np.floor(wanted)])
    found = optimize.milp(
        np.append(surplus, np.ones(count)),
        constraints=optimize.LinearConstraint(sparse.csc_matrix(sparse.block_array(blocks)), least),
        integrality=np.append(is_whole, np.zeros(count)),
        bounds=optimize.Bounds(np.append(lower, np.zeros(count)), np.append(upper, np.full(count, np.inf))),
        options={"node_limit": _MOST_NODES},
    )
    return None if found.x is None else np.asarray(found.x[ordered].round())
