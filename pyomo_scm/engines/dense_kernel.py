"""A dual simplex method for stage problems: few columns, thousands of cuts, and only right-hand sides that change.

The variables are the runs and, last, future profit; `cost @ v` is minimised. Every constraint reads `a @ v >= b`,
and they are numbered: lower bounds, upper bounds, rows, cuts. A basis is one active constraint for each variable,
held as an explicit inverse. It stays dual feasible from node to node, so every solve starts warm.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.engines.compiled import entry, inner
from pyomo_scm.engines.cuts import BLOCK, PERMANENT

HOT = 64
_FAR = 1e7  # stands for an infinite bound; an answer that rests on it is not trusted
_FEASIBLE = 1e-9
_DUAL_SLACK = 1e-11
_DUAL_RESIDUAL = 2e-9
_PIVOT = 1e-9
_SCREEN_ERROR = 1e-6
_REFACTOR_PIVOTS = 1000
_PIVOTS, _NEXT_HOT, _STARTED = range(3)


class Matrix(NamedTuple):
    cost: Any
    lower: Any
    row_start: Any
    row_column: Any
    row_entry: Any
    state_start: Any
    state_column: Any
    state_entry: Any


class Pool(NamedTuple):
    cuts: Any
    weight: Any
    blocks: Any
    last_used: Any
    size: int
    clock: int


class Work(NamedTuple):
    inverse: Any  # by variable, then by basis slot
    active: Any  # the constraint in each slot
    dual: Any
    bound_slot: Any  # the slot of a variable's active bound, or -1
    wanted: Any
    counters: Any
    hot_ids: Any  # recently violated cuts, priced before the whole pool
    hot_cuts: Any  # by position entry and then weight, a column a cut
    hot_base: Any
    hot_slack: Any
    point: Any
    row: Any
    alpha: Any
    active_rhs: Any
    made: Any  # the state that the runs add
    screen: Any
    rhs: Any
    upper: Any
    carried: Any


def workspace(columns: int, rows: int, states: int, width: int) -> Work:
    size = columns + 1
    slots, vectors = np.zeros((3, size), dtype=np.int64), np.zeros((6, size))
    return Work(
        *(np.zeros((size, size)), slots[0], vectors[0], slots[1], slots[2], np.zeros(3, dtype=np.int64)),
        *(np.full(HOT, -1, dtype=np.int64), np.zeros((width + 1, HOT)), np.zeros(HOT), np.zeros(HOT)),
        *(vectors[1], vectors[2], vectors[3], vectors[4], np.zeros(states), np.zeros(BLOCK, dtype=np.float32)),
        *(np.zeros(rows), vectors[5], np.zeros(width)),
    )


@inner
def _start_from_bounds(m: Matrix, w: Work) -> None:
    """Each variable at the bound that its cost favours: always dual feasible."""
    size = len(m.cost)
    for j in range(size):
        at_lower = m.cost[j] > 0 or (m.cost[j] == 0 and m.lower[j] > -_FAR)
        for k in range(size):
            w.inverse[j, k] = 0.0
        w.inverse[j, j] = 1.0 if at_lower else -1.0
        w.active[j], w.bound_slot[j], w.dual[j] = (j if at_lower else size + j), j, abs(m.cost[j])
    w.counters[_PIVOTS], w.counters[_STARTED] = 0, 1


@inner
def _add_row(m: Matrix, p: Pool, w: Work, constraint: int, scale: float) -> None:
    """Add a multiple of a constraint's coefficients to `row`."""
    size = len(m.cost)
    i = constraint - 2 * size
    if i < 0:
        w.row[constraint % size] += scale if constraint < size else -scale
    elif i < len(w.rhs):
        for k in range(m.row_start[i], m.row_start[i + 1]):
            w.row[m.row_column[k]] += scale * m.row_entry[k]
    else:
        cut = i - len(w.rhs)
        for s in range(len(w.made)):
            for k in range(m.state_start[s], m.state_start[s + 1]):
                w.row[m.state_column[k]] += scale * p.cuts[cut, s] * m.state_entry[k]
        w.row[size - 1] -= scale * p.weight[cut]


@inner
def _right_hand_side(m: Matrix, p: Pool, w: Work, constraint: int) -> float:
    size = len(m.cost)
    if constraint < size:
        return max(m.lower[constraint], -_FAR)
    if constraint < 2 * size:
        return -w.upper[constraint - size]
    i = constraint - 2 * size
    if i < len(w.rhs):
        return w.rhs[i]
    total, cut = 0.0, i - len(w.rhs)
    for k in range(len(w.carried)):
        total -= p.cuts[cut, k] * w.carried[k]
    return total


@inner
def _express(m: Matrix, p: Pool, w: Work, constraint: int) -> None:
    """Set `alpha` to the constraint in terms of the active ones."""
    size = len(m.cost)
    for k in range(size):
        w.row[k] = w.alpha[k] = 0.0
    _add_row(m, p, w, constraint, 1.0)
    for j in range(size):
        weight, slot = w.row[j], w.bound_slot[j]
        if weight != 0 and slot >= 0:
            w.alpha[slot] += weight * w.inverse[j, slot]
        elif weight != 0:
            for k in range(size):
                w.alpha[k] += weight * w.inverse[j, k]


@inner
def _exchange(w: Work, slot: int, constraint: int, violation: float) -> None:
    """Put the expressed constraint in a slot, by a rank-one update, and move the point onto it."""
    size = len(w.point)
    if w.active[slot] < 2 * size:
        w.bound_slot[w.active[slot] % size] = -1
    reciprocal = 1 / w.alpha[slot]
    for j in range(size):
        step = w.inverse[j, slot] * reciprocal
        if abs(step) > 1e-15:
            for k in range(size):
                w.inverse[j, k] -= step * w.alpha[k]
            w.inverse[j, slot] = step
            w.point[j] += violation * step
        else:
            w.inverse[j, slot] = 0.0
    w.active[slot] = constraint
    if constraint < 2 * size:
        j = constraint % size
        for k in range(size):
            w.inverse[j, k] = 0.0
        w.inverse[j, slot], w.bound_slot[j] = (1.0 if constraint < size else -1.0), slot
    w.counters[_PIVOTS] += 1


@inner
def _refactor(m: Matrix, p: Pool, w: Work) -> None:
    """Rebuild the inverse and duals of the current basis; start afresh if it is singular or not dual feasible."""
    size, general = len(m.cost), 0
    for k in range(size):
        if w.active[k] >= 2 * size:
            w.wanted[general] = w.active[k]
            general += 1
    for j in range(size):
        # Until it is exchanged, a dual of 1 marks a slot that holds a stand-in bound.
        slot = w.bound_slot[j]
        w.alpha[j], w.dual[j] = (1.0, 1.0) if slot < 0 else (w.inverse[j, slot], 0.0)
    for j in range(size):
        for k in range(size):
            w.inverse[j, k] = 0.0
        w.inverse[j, j], w.active[j], w.bound_slot[j] = w.alpha[j], (j if w.alpha[j] > 0 else size + j), j
    for g in range(general):
        _express(m, p, w, w.wanted[g])
        slot, largest = -1, 1e-12
        for k in range(size):
            if w.dual[k] > 0 and abs(w.alpha[k]) > largest:
                slot, largest = k, abs(w.alpha[k])
        if slot < 0:
            return _start_from_bounds(m, w)
        _exchange(w, slot, w.wanted[g], 0.0)
        w.dual[slot] = 0.0
    for j in range(size):
        for k in range(size):
            w.dual[k] += m.cost[j] * w.inverse[j, k]
    for k in range(size):
        if not w.dual[k] > -_DUAL_RESIDUAL:
            return _start_from_bounds(m, w)
        w.dual[k] = max(w.dual[k], 0.0)
    w.counters[_PIVOTS] = 0


@inner
def _locate(m: Matrix, p: Pool, w: Work) -> None:
    """Set the point to where the active constraints meet."""
    size = len(m.cost)
    for k in range(size):
        w.active_rhs[k] = _right_hand_side(m, p, w, w.active[k])
    for j in range(size):
        slot, total = w.bound_slot[j], 0.0
        if slot >= 0:
            total = w.inverse[j, slot] * w.active_rhs[slot]
        else:
            for k in range(size):
                total += w.inverse[j, k] * w.active_rhs[k]
        w.point[j] = total


@inner
def _row_violation(m: Matrix, w: Work, i: int) -> float:
    violation = w.rhs[i]
    for k in range(m.row_start[i], m.row_start[i + 1]):
        violation -= m.row_entry[k] * w.point[m.row_column[k]]
    return violation


@inner
def _cut_violation(p: Pool, w: Work, cut: int) -> float:
    violation = p.weight[cut] * w.point[len(w.point) - 1]
    for k in range(len(w.carried)):
        violation -= p.cuts[cut, k] * w.carried[k]
    for s in range(len(w.made)):
        violation -= p.cuts[cut, s] * w.made[s]
    return violation


@inner
def _worst_nearby(m: Matrix, w: Work) -> tuple[int, float]:
    """The most violated bound or row, or else hot cut; -1 if there is none."""
    size, worst, most = len(m.cost), -1, _FEASIBLE
    for j in range(size):
        below, above = max(m.lower[j], -_FAR) - w.point[j], w.point[j] - w.upper[j]
        if max(below, above) > most and w.bound_slot[j] < 0:
            worst, most = (j, below) if below > above else (size + j, above)
    for i in range(len(w.rhs)):
        violation = _row_violation(m, w, i)
        if violation > most:
            worst, most = 2 * size + i, violation
    if worst >= 0:
        return worst, most
    future, weights = w.point[size - 1], len(w.carried)
    for h in range(HOT):
        w.hot_slack[h] = w.hot_base[h] - future * w.hot_cuts[weights, h]
    for s in range(len(w.made)):
        made = 0.0
        for k in range(m.state_start[s], m.state_start[s + 1]):
            made += m.state_entry[k] * w.point[m.state_column[k]]
        w.made[s] = made
        for h in range(HOT):
            w.hot_slack[h] += made * w.hot_cuts[s, h]
    for h in range(HOT):
        if -w.hot_slack[h] > most:
            worst, most = 2 * size + len(w.rhs) + w.hot_ids[h], -w.hot_slack[h]
    return worst, most


@inner
def _heat(p: Pool, w: Work, cut: int) -> None:
    h = w.counters[_NEXT_HOT]
    w.counters[_NEXT_HOT] = (h + 1) % HOT
    total = 0.0
    for k in range(len(w.carried)):
        w.hot_cuts[k, h] = p.cuts[cut, k]
        total += p.cuts[cut, k] * w.carried[k]
    w.hot_ids[h], w.hot_cuts[len(w.carried), h], w.hot_base[h] = cut, p.weight[cut], total


@inner
def _heat_violated(p: Pool, w: Work, rough_base: Any, node: int) -> bool:
    """Screen the whole pool in single precision, and make each block's worst truly violated cut hot."""
    states, found, reach = len(w.made), 0, 0.0
    for k in range(len(w.carried)):
        reach += w.carried[k] ** 2 + (w.made[k] ** 2 if k < states else 0.0)
    margin, future = np.float32(_SCREEN_ERROR * np.sqrt(2 * reach)), np.float32(w.point[len(w.point) - 1])
    for block in range(rough_base.shape[1] - 1, -1, -1):
        for q in range(BLOCK):
            w.screen[q] = (
                future * p.blocks[block, states, q]
                + margin * p.blocks[block, states + 1, q]
                - rough_base[node, block, q]
            )
        for s in range(states):
            made = np.float32(w.made[s])
            if made != 0:
                for q in range(BLOCK):
                    w.screen[q] -= made * p.blocks[block, s, q]
        suspects = 0
        for q in range(BLOCK):
            suspects += w.screen[q] > 0
        worst, most = -1, _FEASIBLE
        for q in range(min(BLOCK, p.size - block * BLOCK) if suspects else 0):
            if w.screen[q] > most:
                violation = _cut_violation(p, w, block * BLOCK + q)
                if violation > most:
                    worst, most = block * BLOCK + q, violation
        if worst >= 0:
            _heat(p, w, worst)
            found += 1
            if found == HOT // 4:
                break
    return found > 0


@inner
def _pivot(m: Matrix, p: Pool, w: Work, constraint: int, violation: float) -> bool:
    """Make a violated constraint active, by Harris's ratio test. False if none can leave."""
    _express(m, p, w, constraint)
    size, limit = len(m.cost), np.inf
    for k in range(size):
        if w.alpha[k] > _PIVOT and w.dual[k] + _DUAL_SLACK < limit * w.alpha[k]:
            limit = (w.dual[k] + _DUAL_SLACK) / w.alpha[k]
    slot, largest = -1, _PIVOT
    for k in range(size):
        if w.alpha[k] > largest and w.dual[k] <= limit * w.alpha[k]:
            slot, largest = k, w.alpha[k]
    if slot < 0:
        return False
    step = w.dual[slot] / largest
    for k in range(size):
        w.dual[k] = max(w.dual[k] - step * w.alpha[k], 0.0)
    w.dual[slot] = step
    _exchange(w, slot, constraint, violation)
    return True


@inner
def _is_verified(m: Matrix, p: Pool, w: Work) -> bool:
    """Whether the active constraints are tight and the duals price every variable, checked on the original data."""
    size = len(m.cost)
    for j in range(size):
        w.row[j] = -m.cost[j]
    for k in range(size):
        i = w.active[k] - 2 * size
        if i < 0:
            j = w.active[k] % size
            bound = m.lower[j] if w.active[k] < size else w.upper[j]
            residual = w.point[j] - bound if abs(bound) < _FAR else 1.0
        else:
            residual = _row_violation(m, w, i) if i < len(w.rhs) else _cut_violation(p, w, i - len(w.rhs))
        if not abs(residual) <= 2 * _FEASIBLE:
            return False
        if w.dual[k] != 0:
            _add_row(m, p, w, w.active[k], w.dual[k])
    wrong = 0
    for j in range(size):
        wrong += not abs(w.row[j]) <= _DUAL_RESIDUAL
    return wrong == 0


@inner
def _optimise(m: Matrix, p: Pool, w: Work, rough_base: Any, node: int) -> bool:
    _locate(m, p, w)
    was_far = False
    for _ in range(20 * len(m.cost) + 200):
        constraint, violation = _worst_nearby(m, w)
        if constraint >= 0:
            if not _pivot(m, p, w, constraint, violation):
                return False
            was_far = was_far or violation > 1e3
        elif was_far:
            # Coming back from far away costs digits.
            _locate(m, p, w)
            was_far = False
        elif not _heat_violated(p, w, rough_base, node):
            return _is_verified(m, p, w)
    return False


@entry
def solve_nodes(m: Matrix, p: Pool, w: Work, nodes: Any, rough_base: Any, out: Any) -> None:
    """Solve each node, and fill `out` for those whose answer is verified."""
    (rhs, upper, carried), (solved, value, runs, row_prices, capacity_prices, slopes) = nodes, out
    size = len(m.cost)
    for node in range(len(rhs)):
        for i in range(len(w.rhs)):
            w.rhs[i] = rhs[node, i]
        for j in range(size - 1):
            w.upper[j] = min(upper[node, j], _FAR)
        w.upper[size - 1] = _FAR
        for h in range(HOT):
            w.hot_base[h] = 0.0
        for k in range(len(w.carried)):
            place = w.carried[k] = carried[node, k]
            for h in range(HOT):
                w.hot_base[h] += place * w.hot_cuts[k, h]
        for attempt in range(3):
            if attempt == 2 or not w.counters[_STARTED]:
                _start_from_bounds(m, w)
                for cut in range(PERMANENT):
                    _heat(p, w, cut)
            elif attempt == 1 or w.counters[_PIVOTS] > _REFACTOR_PIVOTS + 2 * size:
                _refactor(m, p, w)
            solved[node] = _optimise(m, p, w, rough_base, node)
            if solved[node]:
                break
        if not solved[node]:
            w.counters[_STARTED] = 0
            continue
        for j in range(size):
            value[node] -= m.cost[j] * w.point[j]
        for j in range(size - 1):
            runs[node, j] = min(max(w.point[j], m.lower[j]), w.upper[j])
        for k in range(size):
            dual, i = w.dual[k], w.active[k] - 2 * size
            if dual > 0 and i >= len(w.rhs):
                p.last_used[i - len(w.rhs)] = p.clock
                for q in range(len(w.carried)):
                    slopes[node, q] += dual * p.cuts[i - len(w.rhs), q]
            elif dual > 0 and i >= 0:
                row_prices[node, i] = dual
            elif dual > 0 and -size <= i < -1:
                capacity_prices[node, i + size] = dual
