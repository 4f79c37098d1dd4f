"""A dual simplex method for stage problems: few columns, thousands of cuts, and only right-hand sides that change.

The variables are the runs and, last, future profit; `cost @ v` is minimised. Every constraint reads `a @ v >= b`,
and they are numbered: lower bounds, upper bounds, rows, cuts. A basis is one active constraint for each variable,
held as an explicit inverse. It stays dual feasible from node to node, so a solve can start from the last.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.arrays import DOUBLES, SINGLES, aligned_zeros, padded
from pyomo_scm.engines.compiled import entry, inner
from pyomo_scm.engines.cuts import BLOCK, PERMANENT
from pyomo_scm.engines.vectors import bits, filled, largest, load, lowest_bit, store, take_ticket, total, where

HOT = 64
_GROUP = 4  # nodes that share one pass over the pool for their cuts' right-hand sides
_FAR = 1e7  # stands for an infinite bound; an answer that rests on it is not trusted
_FEASIBLE = 1e-9
_DUAL_SLACK = 1e-11
_DUAL_RESIDUAL = 2e-9
_PIVOT = 1e-9
_SCREEN_ERROR = 1e-6
_REFACTOR_PIVOTS = 1000
_PIVOTS, _NEXT_HOT = range(2)


class Matrix(NamedTuple):
    cost: Any
    lower: Any
    row_start: Any
    row_column: Any
    row_entry: Any
    moved: Any  # the states that runs add to
    moved_start: Any
    moved_column: Any
    moved_entry: Any


class Pool(NamedTuple):
    cuts: Any
    weight: Any
    blocks: Any
    last_used: Any
    size: int
    clock: int


class Work(NamedTuple):
    """One thread's scratch space. Vectors are padded with zeros."""

    inverse: Any  # by variable, then by basis slot
    vectors: Any  # by variable or slot
    indices: Any
    places: Any  # by position entry
    hot: Any  # recently violated cuts, priced before the whole pool: by position entry, then cut
    hot_ids: Any
    rhs: Any
    made: Any  # what the runs add to each moved state
    bases: Any  # for each node of a group, each cut's height if nothing runs
    counters: Any


_POINT, _DUAL, _ROW, _ALPHA, _STEP, _LOWER, _UPPER, _FREE = range(8)  # free is 0 for a variable at an active bound
_ACTIVE, _LISTED, _WANTED = range(3)
_CARRIED, _POSITION, _SLOPE = range(3)
_BASE, _WEIGHT, _EXCESS, _SLOPES = range(4)  # the rows of `hot`


def workspace(m: Matrix, width: int, room: int) -> Work:
    size = len(m.cost)
    vectors = aligned_zeros(_FREE + 1, padded(size))
    vectors[_LOWER, :size] = np.maximum(m.lower, -_FAR)
    return Work(
        aligned_zeros(size, padded(size)),
        vectors,
        np.zeros((3, size + 1), dtype=np.uint32),
        aligned_zeros(3, padded(width)),
        aligned_zeros(_SLOPES + width, HOT),
        np.zeros(HOT, dtype=np.uint32),
        np.zeros(len(m.row_start) - 1),
        np.zeros(len(m.moved)),
        aligned_zeros(_GROUP, room, dtype=np.float32),
        np.zeros(2, dtype=np.int64),
    )


@inner
def _clear(array: Any, row: int) -> None:
    for k in range(0, array.shape[1], DOUBLES):
        store(array, (row, k), 0.0)


@inner
def _dot(left: Any, i: int, right: Any, j: int) -> float:
    products = filled(left, 0.0)
    for k in range(0, left.shape[1], DOUBLES):
        products += load(left, (i, k)) * load(right, (j, k))
    return float(total(products))


@inner
def _largest_in(array: Any, row: int, least: float) -> int:
    """Where a row's largest entry is; -1 unless it exceeds `least`."""
    tops = filled(array, least)
    for k in range(0, array.shape[1], DOUBLES):
        tops = max(load(array, (row, k)), tops)
    top, place = largest(tops), -1
    for k in range(0, array.shape[1] if top > least else 0, DOUBLES):
        found = bits(load(array, (row, k)) >= top)
        place = k + lowest_bit(found) if found else place
    return place


@inner
def _hold_at_bound(w: Work, j: int, slot: int, at_lower: bool) -> None:
    _clear(w.inverse, j)
    w.inverse[j, slot], w.vectors[_FREE, j] = (1.0 if at_lower else -1.0), 0.0
    w.indices[_ACTIVE, slot] = j if at_lower else len(w.inverse) + j


@inner
def _start_from_bounds(m: Matrix, w: Work) -> None:
    """Each variable at the bound that its cost favours: always dual feasible."""
    for row in (_DUAL, _ALPHA, _STEP):
        _clear(w.vectors, row)
    for j in range(len(m.cost)):
        _hold_at_bound(w, j, j, m.cost[j] > 0 or (m.cost[j] == 0 and m.lower[j] > -_FAR))
        w.vectors[_DUAL, j] = abs(m.cost[j])
    w.counters[_PIVOTS] = 0


@inner
def _add_own(m: Matrix, w: Work, constraint: int, scale: float) -> None:
    """Add a multiple of a bound's or a row's coefficients to the row being built."""
    size = len(m.cost)
    if constraint < size:
        w.vectors[_ROW, constraint] += scale
    elif constraint < 2 * size:
        w.vectors[_ROW, constraint - size] -= scale
    else:
        for k in range(m.row_start[constraint - 2 * size], m.row_start[constraint - 2 * size + 1]):
            w.vectors[_ROW, m.row_column[k]] += scale * m.row_entry[k]


@inner
def _add_cut(m: Matrix, w: Work, slopes: Any, cut: int, weight: float) -> None:
    for s in range(len(m.moved)):
        for k in range(m.moved_start[s], m.moved_start[s + 1]):
            w.vectors[_ROW, m.moved_column[k]] += slopes[cut, m.moved[s]] * m.moved_entry[k]
    w.vectors[_ROW, len(m.cost) - 1] -= weight


@inner
def _express(m: Matrix, p: Pool, w: Work, constraint: int) -> None:
    """Set alpha to the constraint in terms of the active ones."""
    cut, count = constraint - 2 * len(m.cost) - len(w.rhs), 0
    _clear(w.vectors, _ROW)
    if cut < 0:
        _add_own(m, w, constraint, 1.0)
    else:
        _add_cut(m, w, p.cuts, cut, p.weight[cut])
    for j in range(len(m.cost)):
        w.indices[_LISTED, count] = j
        count += w.vectors[_ROW, j] != 0
    for k in range(0, w.inverse.shape[1], DOUBLES):
        alpha = filled(w.inverse, 0.0)
        for i in range(count):
            listed = w.indices[_LISTED, i]
            alpha += w.vectors[_ROW, listed] * load(w.inverse, (listed, k))
        store(w.vectors, (_ALPHA, k), alpha)


@inner
def _exchange(w: Work, slot: int, constraint: int, violation: float) -> None:
    """Put the expressed constraint in a slot, by a rank-one update, and move the point onto it."""
    size, leaving, count = len(w.inverse), np.int64(w.indices[_ACTIVE, slot]), 0
    if leaving < 2 * size:
        w.vectors[_FREE, leaving - size * (leaving >= size)] = 1.0
    reciprocal = 1 / w.vectors[_ALPHA, slot]
    for j in range(size):
        step = w.vectors[_STEP, j] = w.inverse[j, slot] * reciprocal
        w.vectors[_POINT, j] += violation * step
        w.indices[_LISTED, count] = j
        count += abs(step) > 1e-15
    for i in range(count):
        listed = w.indices[_LISTED, i]
        step = w.vectors[_STEP, listed]
        for k in range(0, w.inverse.shape[1], DOUBLES):
            store(w.inverse, (listed, k), load(w.inverse, (listed, k)) - step * load(w.vectors, (_ALPHA, k)))
    for j in range(size):
        w.inverse[j, slot] = w.vectors[_STEP, j] if abs(w.vectors[_STEP, j]) > 1e-15 else 0.0
    w.indices[_ACTIVE, slot] = constraint
    if constraint < 2 * size:
        _hold_at_bound(w, constraint - size * (constraint >= size), slot, constraint < size)
    w.counters[_PIVOTS] += 1


@inner
def _refactor(m: Matrix, p: Pool, w: Work) -> None:
    """Rebuild the inverse and duals of the current basis; start afresh if it is singular or not dual feasible."""
    size, general = len(m.cost), 0
    for j in range(size):
        # Until it is exchanged, a dual of 1 marks a slot that holds a stand-in bound.
        w.vectors[_DUAL, j], w.vectors[_STEP, j] = w.vectors[_FREE, j], 1.0
    for k in range(size):
        active = np.int64(w.indices[_ACTIVE, k])
        if active >= 2 * size:
            w.indices[_WANTED, general] = active
            general += 1
        elif active >= size:
            w.vectors[_STEP, active - size] = -1.0
    for j in range(size):
        _hold_at_bound(w, j, j, w.vectors[_STEP, j] > 0)
    for g in range(general):
        wanted = np.int64(w.indices[_WANTED, g])
        _express(m, p, w, wanted)
        for k in range(size):
            w.vectors[_STEP, k] = w.vectors[_DUAL, k] * abs(w.vectors[_ALPHA, k])
        slot = _largest_in(w.vectors, _STEP, 1e-12)
        if slot < 0:
            return _start_from_bounds(m, w)
        _exchange(w, slot, wanted, 0.0)
        w.vectors[_DUAL, slot] = 0.0
    for k in range(size):
        dual = 0.0
        for j in range(size):
            dual += m.cost[j] * w.inverse[j, k]
        if not dual > -_DUAL_RESIDUAL:
            return _start_from_bounds(m, w)
        w.vectors[_DUAL, k] = max(dual, 0.0)
    w.counters[_PIVOTS] = 0


@inner
def _locate(m: Matrix, p: Pool, w: Work) -> None:
    """Set the point to where the active constraints meet."""
    size = len(m.cost)
    for k in range(size):
        active = np.int64(w.indices[_ACTIVE, k])
        if active < 2 * size:
            rhs = w.vectors[_LOWER, active] if active < size else -w.vectors[_UPPER, active - size]
        elif active < 2 * size + len(w.rhs):
            rhs = w.rhs[active - 2 * size]
        else:
            rhs = -_dot(p.cuts, active - 2 * size - len(w.rhs), w.places, _CARRIED)
        w.vectors[_STEP, k] = rhs
    for j in range(size):
        w.vectors[_POINT, j] = _dot(w.inverse, j, w.vectors, _STEP)


@inner
def _row_violation(m: Matrix, w: Work, i: int) -> float:
    violation = w.rhs[i]
    for k in range(m.row_start[i], m.row_start[i + 1]):
        violation -= m.row_entry[k] * w.vectors[_POINT, m.row_column[k]]
    return violation


@inner
def _cut_violation(p: Pool, w: Work, cut: int) -> float:
    return p.weight[cut] * w.vectors[_POINT, len(w.inverse) - 1] - _dot(p.cuts, cut, w.places, _POSITION)


@inner
def _worst_own(m: Matrix, w: Work) -> tuple[int, float]:
    """The most violated bound or row; -1 if there is none."""
    size, worst, most = len(m.cost), -1, _FEASIBLE
    for i in range(len(w.rhs)):
        violation = _row_violation(m, w, i)
        worst, most = (2 * size + i if violation > most else worst), max(violation, most)
    for k in range(0, w.vectors.shape[1], DOUBLES):
        point = load(w.vectors, (_POINT, k))
        outside = max(load(w.vectors, (_LOWER, k)) - point, point - load(w.vectors, (_UPPER, k)))
        store(w.vectors, (_STEP, k), outside * load(w.vectors, (_FREE, k)))
    j = _largest_in(w.vectors, _STEP, most)
    if j < 0:
        return worst, most
    return (j if w.vectors[_POINT, j] < w.vectors[_LOWER, j] else size + j), w.vectors[_STEP, j]


@inner
def _worst_hot(m: Matrix, w: Work, slack: float) -> tuple[int, float]:
    """The hot cut that is violated by most beyond the slack; -1 if there is none."""
    for s in range(len(m.moved)):
        made = 0.0
        for k in range(m.moved_start[s], m.moved_start[s + 1]):
            made += m.moved_entry[k] * w.vectors[_POINT, m.moved_column[k]]
        w.made[s] = made
    allowed = w.vectors[_POINT, len(m.cost) - 1] - slack
    for h in range(0, HOT, 2 * DOUBLES):
        first, second = load(w.hot, (_BASE, h)), load(w.hot, (_BASE, h + DOUBLES))
        for s in range(len(m.moved)):
            first += w.made[s] * load(w.hot, (_SLOPES + m.moved[s], h))
            second += w.made[s] * load(w.hot, (_SLOPES + m.moved[s], h + DOUBLES))
        store(w.hot, (_EXCESS, h), allowed * load(w.hot, (_WEIGHT, h)) - first)
        store(w.hot, (_EXCESS, h + DOUBLES), allowed * load(w.hot, (_WEIGHT, h + DOUBLES)) - second)
    h = _largest_in(w.hot, _EXCESS, _FEASIBLE)
    if h < 0:
        return -1, 0.0
    return 2 * len(m.cost) + len(w.rhs) + w.hot_ids[h], w.hot[_EXCESS, h] + slack * w.hot[_WEIGHT, h]


@inner
def _heat(p: Pool, w: Work, cut: int) -> None:
    h = w.counters[_NEXT_HOT]
    w.counters[_NEXT_HOT] = (h + 1) % HOT
    for k in range(len(w.hot) - _SLOPES):
        w.hot[_SLOPES + k, h] = p.cuts[cut, k]
    w.hot_ids[h], w.hot[_WEIGHT, h], w.hot[_BASE, h] = cut, p.weight[cut], _dot(p.cuts, cut, w.places, _CARRIED)


@inner
def _heat_violated(m: Matrix, p: Pool, w: Work, member: int, slack: float) -> bool:
    """Screen the whole pool in single precision, and make each block's worst truly violated cut hot."""
    width, found, reach = len(w.hot) - _SLOPES, 0, _dot(w.places, _CARRIED, w.places, _CARRIED)
    for k in range(0, w.places.shape[1], DOUBLES):
        store(w.places, (_POSITION, k), load(w.places, (_CARRIED, k)))
    for s in range(len(m.moved)):
        w.places[_POSITION, m.moved[s]] += w.made[s]
        reach += w.made[s] ** 2
    margin, allowed = _SCREEN_ERROR * np.sqrt(2 * reach), w.vectors[_POINT, len(m.cost) - 1] - slack
    for block in range((p.size - 1) // BLOCK, -1, -1):
        a = _room(p, w, member, block, 0, allowed, margin, width)
        b = _room(p, w, member, block, SINGLES, allowed, margin, width)
        c = _room(p, w, member, block, 2 * SINGLES, allowed, margin, width)
        d = _room(p, w, member, block, 3 * SINGLES, allowed, margin, width)
        for s in range(len(m.moved)):
            made, state = filled(p.blocks, w.made[s]), m.moved[s]
            a -= made * load(p.blocks, (block, state, 0))
            b -= made * load(p.blocks, (block, state, SINGLES))
            c -= made * load(p.blocks, (block, state, 2 * SINGLES))
            d -= made * load(p.blocks, (block, state, 3 * SINGLES))
        tops = max(max(a, b), max(c, d))
        if not bits(tops > _FEASIBLE):
            continue
        # The screen's worst is nearly always violated; if not, any other suspect may be.
        for least in (np.float64(largest(tops)), _FEASIBLE):
            suspects = bits(a >= least) | bits(b >= least) << SINGLES
            suspects |= bits(c >= least) << 2 * SINGLES | bits(d >= least) << 3 * SINGLES
            if _heat_first(p, w, block, suspects, slack):
                found += 1
                break
        if found == HOT // 4:
            break
    return found > 0


@inner
def _room(p: Pool, w: Work, member: int, block: int, q: int, allowed: float, margin: float, width: int) -> Any:
    """The most that some cuts of a block could be violated by if nothing ran."""
    height = load(w.bases, (member, block * BLOCK + q))
    return allowed * load(p.blocks, (block, width, q)) + margin * load(p.blocks, (block, width + 1, q)) - height


@inner
def _heat_first(p: Pool, w: Work, block: int, suspects: int, slack: float) -> bool:
    while suspects:
        cut = block * BLOCK + lowest_bit(suspects)
        if cut < p.size and _cut_violation(p, w, cut) > 1.1 * _FEASIBLE + slack * p.weight[cut]:
            _heat(p, w, cut)
            return True
        suspects &= suspects - 1
    return False


@inner
def _find_bases(p: Pool, w: Work, carried: Any, first: int) -> None:
    """Every cut's rough height at the nodes of a group."""
    last = len(carried) - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    for cut in range(0, padded_blocks(p.size), 2 * SINGLES):
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = filled(p.blocks, 0.0)
        block, q = cut // BLOCK, cut % BLOCK
        for k in range(carried.shape[1]):
            low, high = load(p.blocks, (block, k, q)), load(p.blocks, (block, k, q + SINGLES))
            a0, a1 = a0 + carried[first, k] * low, a1 + carried[first, k] * high
            b0, b1 = b0 + carried[second, k] * low, b1 + carried[second, k] * high
            c0, c1 = c0 + carried[third, k] * low, c1 + carried[third, k] * high
            d0, d1 = d0 + carried[fourth, k] * low, d1 + carried[fourth, k] * high
        for member, (low, high) in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
            store(w.bases, (member, cut), low)
            store(w.bases, (member, cut + SINGLES), high)


@inner
def padded_blocks(count: int) -> int:
    return (count + BLOCK - 1) // BLOCK * BLOCK


@inner
def _pivot(m: Matrix, p: Pool, w: Work, constraint: int, violation: float) -> bool:
    """Make a violated constraint active, by Harris's ratio test. False if none can leave."""
    _express(m, p, w, constraint)
    paces = filled(w.vectors, 0.0)
    for k in range(0, w.vectors.shape[1], DOUBLES):
        alpha = load(w.vectors, (_ALPHA, k))
        paces = max(where(alpha > _PIVOT, alpha / (load(w.vectors, (_DUAL, k)) + _DUAL_SLACK), 0.0), paces)
    pace = largest(paces) * (1 - 1e-15)
    for k in range(0, w.vectors.shape[1], DOUBLES):
        alpha = load(w.vectors, (_ALPHA, k))
        store(w.vectors, (_STEP, k), where(alpha >= pace * load(w.vectors, (_DUAL, k)), alpha, 0.0))
    slot = _largest_in(w.vectors, _STEP, _PIVOT)
    if slot < 0:
        return False
    step = w.vectors[_DUAL, slot] / w.vectors[_ALPHA, slot]
    for k in range(0, w.vectors.shape[1], DOUBLES):
        store(w.vectors, (_DUAL, k), max(load(w.vectors, (_DUAL, k)) - step * load(w.vectors, (_ALPHA, k)), 0.0))
    w.vectors[_DUAL, slot] = step
    _exchange(w, slot, constraint, violation)
    return True


@inner
def _is_verified(m: Matrix, p: Pool, w: Work) -> bool:
    """Whether the active constraints are tight and the duals price every variable, checked on the original data."""
    size, weight = len(m.cost), 0.0
    _clear(w.places, _SLOPE)
    for j in range(size):
        w.vectors[_ROW, j] = -m.cost[j]
    for k in range(size):
        active, dual = np.int64(w.indices[_ACTIVE, k]), w.vectors[_DUAL, k]
        cut = active - 2 * size - len(w.rhs)
        if cut >= 0:
            residual, weight = _cut_violation(p, w, cut), weight + dual * p.weight[cut]
            for q in range(0, w.places.shape[1], DOUBLES):
                store(w.places, (_SLOPE, q), load(w.places, (_SLOPE, q)) + dual * load(p.cuts, (cut, q)))
        elif active >= 2 * size:
            residual = _row_violation(m, w, active - 2 * size)
        else:
            j = active - size * (active >= size)
            bound = w.vectors[_LOWER if active < size else _UPPER, j]
            residual = w.vectors[_POINT, j] - bound if abs(bound) < _FAR else 1.0
        if not abs(residual) <= 2 * _FEASIBLE:
            return False
        if cut < 0:
            _add_own(m, w, active, dual)
    _add_cut(m, w, w.places, _SLOPE, weight)
    wrong = 0
    for j in range(size):
        wrong += not abs(w.vectors[_ROW, j]) <= _DUAL_RESIDUAL
    return wrong == 0


@inner
def _optimise(m: Matrix, p: Pool, w: Work, member: int, slack: float) -> bool:
    _locate(m, p, w)
    was_far = False
    for _ in range(20 * len(m.cost) + 200):
        constraint, violation = _worst_own(m, w)
        if constraint < 0:
            constraint, violation = _worst_hot(m, w, slack)
        if constraint >= 0:
            if not _pivot(m, p, w, constraint, violation):
                return False
            was_far = was_far or violation > 1e3
        elif was_far:
            # Coming back from far away costs digits.
            _locate(m, p, w)
            was_far = False
        elif not _heat_violated(m, p, w, member, slack):
            return _is_verified(m, p, w)
    return False


@inner
def _start_cold(m: Matrix, p: Pool, w: Work) -> None:
    _start_from_bounds(m, w)
    for row in range(len(w.hot)):
        _clear(w.hot, row)
    w.counters[_NEXT_HOT] = 0
    for cut in range(PERMANENT):
        _heat(p, w, cut)


@inner
def _read_node(w: Work, nodes: Any, node: int) -> None:
    rhs, upper, carried = nodes
    for i in range(len(w.rhs)):
        w.rhs[i] = rhs[node, i]
    for j in range(upper.shape[1]):
        w.vectors[_UPPER, j] = min(upper[node, j], _FAR)
    w.vectors[_UPPER, upper.shape[1]] = _FAR
    for k in range(carried.shape[1]):
        w.places[_CARRIED, k] = carried[node, k]
    for h in range(0, HOT, DOUBLES):
        base = filled(w.hot, 0.0)
        for k in range(carried.shape[1]):
            base += carried[node, k] * load(w.hot, (_SLOPES + k, h))
        store(w.hot, (_BASE, h), base)


@inner
def _write_answer(m: Matrix, p: Pool, w: Work, out: Any, node: int) -> None:
    (_, value, runs, row_prices, capacity_prices, slopes), size = out, len(m.cost)
    for j in range(size):
        value[node] -= m.cost[j] * w.vectors[_POINT, j]
    for j in range(size - 1):
        runs[node, j] = min(max(w.vectors[_POINT, j], m.lower[j]), w.vectors[_UPPER, j])
    for q in range(slopes.shape[1]):
        slopes[node, q] = w.places[_SLOPE, q]
    for k in range(size):
        dual, i = w.vectors[_DUAL, k], np.int64(w.indices[_ACTIVE, k]) - 2 * size
        if dual > 0 and i >= len(w.rhs):
            # Threads share this array, so it is written only when it changes.
            if p.last_used[i - len(w.rhs)] != p.clock:
                p.last_used[i - len(w.rhs)] = p.clock
        elif dual > 0 and i >= 0:
            row_prices[node, i] = dual
        elif dual > 0 and -size <= i < -1:
            capacity_prices[node, i + size] = dual


@entry
def solve_nodes(m: Matrix, p: Pool, w: Work, nodes: Any, out: Any, slack: float, lane: int, tickets: Any) -> None:
    """Take lanes of nodes until none is left, and fill `out` for the nodes whose answer is verified.

    Each lane starts cold, so no answer depends on which thread takes it.
    """
    carried, solved = nodes[2], out[0]
    for _ in range(len(solved)):
        first = lane * take_ticket(tickets)
        if first >= len(solved):
            return
        for node in range(first, min(first + lane, len(solved))):
            member = (node - first) % _GROUP
            if member == 0:
                _find_bases(p, w, carried, node)
            _read_node(w, nodes, node)
            for attempt in range(3):
                if attempt == 2 or node == first or not solved[node - 1]:
                    _start_cold(m, p, w)
                elif attempt == 1 or w.counters[_PIVOTS] > _REFACTOR_PIVOTS + 2 * len(m.cost):
                    _refactor(m, p, w)
                solved[node] = _optimise(m, p, w, member, slack)
                if solved[node]:
                    _write_answer(m, p, w, out, node)
                    break
