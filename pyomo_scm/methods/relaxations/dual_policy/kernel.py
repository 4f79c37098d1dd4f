"""One period of the dual policy."""

import math
import os
from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.arrays import SINGLES
from pyomo_scm.engines.compiled import entry, inner
from pyomo_scm.engines.vectors import decoded, encoding, filled, floor, largest, load, store, total, where

OUTCOMES = int(os.environ.get("M", 64))
_NONE = 1e15  # a price cap that is not there
_RANGE = 50.0  # of powers of two
_BEND = 0.345


class Room(NamedTuple):
    """Work space: a row for each of the market's rows or demands, and a column for each outcome."""

    need: Any
    price: Any
    slope: Any
    rents: Any
    final: Any
    softness: Any
    pull: Any
    level: Any
    boost: Any
    bias: Any
    position: Any
    least: Any
    covered: Any
    safety: Any
    served: Any  # by demand
    lost: Any
    trial: Any
    give: Any
    spread: Any
    usual: Any
    spare: Any


@inner
def _power(x: Any) -> Any:
    x = min(max(x, -_RANGE), _RANGE)
    part = x - floor(x)
    return decoded((x + 127.0 - _BEND * part * (1.0 - part)) * 2.0**23)


@inner
def _log(x: Any) -> Any:
    x = encoding(x) * 2.0**-23 - 127.0
    part = x - floor(x)
    return x + _BEND * part * (1.0 - part)


@inner
def _mean(array: Any, row: int) -> float:
    added = filled(array, 0.0)
    for v in range(0, OUTCOMES, SINGLES):
        added += load(array, (row, v))
    return total(added) / OUTCOMES


@inner
def _deviation(array: Any, row: int) -> float:
    mean, added = _mean(array, row), filled(array, 0.0)
    for v in range(0, OUTCOMES, SINGLES):
        apart = load(array, (row, v)) - mean
        added += apart * apart
    return math.sqrt(total(added) / OUTCOMES)


@inner
def _span(m: Any, item: int, t: int, until: int) -> tuple[int, int]:
    start, stop = m.item_start[item], m.item_start[item + 1]
    return start + max(t - m.period[start], 0), min(stop, start + until - m.period[start])


@inner
def _hand_on(m: Any, recipe: int, amounts: Any, row: int, need: Any) -> None:
    for k in range(m.input_start[recipe], m.input_start[recipe + 1]):
        i, amount = m.input_row[k], m.input_amount[k]
        for v in range(0, OUTCOMES, SINGLES):
            store(need, (i, v), load(need, (i, v)) + amount * load(amounts, (row, v)))


def _needs(m: Any, t: int, until: int, served: Any, need: Any, spare: Any, covered: Any) -> None:
    """What is needed of each row's item, from now up to the row's period."""
    for item in range(len(m.item_start) - 1):
        first, stop = _span(m, item, t, until)
        for u in range(first, stop):
            for v in range(0, OUTCOMES, SINGLES):
                store(need, (u, v), 0.0)
    for j in range(m.demand_start[t], m.demand_start[until]):
        _hand_on(m, j, served, j, need)
    for item in range(len(m.item_start) - 2, -1, -1):
        first, stop = _span(m, item, t, until)
        keep = 0.0
        for u in range(first, stop):
            source = m.source_start[u]
            is_open = source < m.source_start[u + 1] and m.recipe_period[source] >= t
            for v in range(0, OUTCOMES, SINGLES):
                own, before = load(need, (u, v)) + keep * load(need, (max(u - 1, first), v)), keep * load(spare, (1, v))
                made = max(own, covered[u]) if is_open else before
                store(need, (u, v), own)
                store(spare, (0, v), made - before)
                store(spare, (1, v), made)
            keep = m.keep[u]
            if is_open:
                _hand_on(m, source, spare, 0, need)


needs = entry(_needs)


@inner
def _cap(m: Any, r: Any, t: int, u: int, first: int) -> bool:
    """Put in the least cost of getting a unit, by storing or making it. Say whether there is any way."""
    capped = u > first and r.price[u - 1, 0] < _NONE / 2
    for v in range(0, OUTCOMES, SINGLES):
        store(r.price, (u, v), _NONE)
    if capped:
        grown, holding = 1 / m.keep[u - 1], m.holding[u - 1]
        for v in range(0, OUTCOMES, SINGLES):
            store(r.price, (u, v), (load(r.price, (u - 1, v)) + holding) * grown)
            store(r.slope, (u, v), load(r.slope, (u - 1, v)) * grown)
            store(r.rents, (u, v), load(r.rents, (u - 1, v)) * grown)
    for source in range(m.source_start[u], m.source_start[u + 1]):
        if m.recipe_period[source] >= t:
            capped = True
            for v in range(0, OUTCOMES, SINGLES):
                cost, slope, rents = _cost(m, r, source, v)
                cost, other = cost + m.money[source], load(r.price, (u, v))
                store(r.slope, (u, v), where(cost < other, slope, load(r.slope, (u, v))))
                store(r.rents, (u, v), where(cost < other, rents, load(r.rents, (u, v))))
                store(r.price, (u, v), min(cost, other))
    return capped


@inner
def _cost(m: Any, r: Any, recipe: int, v: int) -> Any:
    cost = slope = rents = filled(r.price, 0.0)
    for k in range(m.input_start[recipe], m.input_start[recipe + 1]):
        cost += m.input_amount[k] * load(r.price, (m.input_row[k], v))
        slope += m.input_amount[k] * load(r.slope, (m.input_row[k], v))
        rents += m.input_amount[k] * load(r.rents, (m.input_row[k], v))
    return cost, slope, rents


@inner
def _prices(m: Any, r: Any, t: int, until: int, promise: Any, cold: float, feed: float) -> None:
    for item in range(len(m.item_start) - 1):
        first, stop = _span(m, item, t, until)
        position = -_NONE
        for u in range(first, stop):
            capped = _cap(m, r, t, u, first)
            if m.promised_from[u] <= t:
                is_idle = capped and _mean(r.price, u) <= promise[u] * (1 + 1e-4)
                position = -_NONE if is_idle else r.level[u] + _mean(r.need, u)
            r.position[u], r.covered[u] = position, position - r.safety[u] - feed
            position *= m.keep[u] if position > -_NONE else 1.0
        for v in range(0, OUTCOMES, SINGLES):
            store(r.spare, (0, v), promise[stop] if first < stop < m.item_start[item + 1] else 0.0)
            for k in range(1, 5):
                store(r.spare, (k, v), 0.0)
        for u in range(stop - 1, first - 1, -1):
            if r.position[u] <= -_NONE:
                _carry(r, u)
            elif m.promised_from[u] <= t:
                _share_out(m, r, u, promise[u], cold, u + 1 < stop and m.promised_from[u + 1] > t)
                _carry(r, u)
            else:
                _overhang(m, r, u, cold)


@inner
def _carry(r: Any, u: int) -> None:
    for v in range(0, OUTCOMES, SINGLES):
        store(r.spare, (0, v), load(r.price, (u, v)))
        store(r.spare, (1, v), load(r.slope, (u, v)))
        store(r.spare, (2, v), load(r.rents, (u, v)))
        store(r.spare, (3, v), 0.0)
        store(r.spare, (4, v), 0.0)


@inner
def _overhang(m: Any, r: Any, u: int, cold: float) -> None:
    spare, keep, holding, least = r.spare, m.keep[u], m.holding[u], r.least[u]
    sharpness, pull, position = cold / r.softness[u], cold * r.pull[u], r.position[u]
    bias = r.bias[u] + sharpness * r.safety[u]
    for v in range(0, OUTCOMES, SINGLES):
        kept, cap = keep * load(spare, (0, v)) - holding, load(r.price, (u, v))
        rent, live = (
            _power(bias + (load(r.need, (u, v)) - position) * sharpness),
            where(kept > least, keep, filled(spare, 0.0)),
        )
        price = max(kept, least) + rent
        free = price < cap
        slope = where(free, live * load(spare, (1, v)) + rent * pull, load(r.slope, (u, v)))
        rents = where(free, live * load(spare, (2, v)) + rent, load(r.rents, (u, v)))
        store(spare, (0, v), min(price, cap))
        store(spare, (1, v), slope)
        store(spare, (2, v), rents)
        store(spare, (3, v), where(free, live * load(spare, (3, v)) + rent, 0.0))
        store(spare, (4, v), where(free, live * load(spare, (4, v)) + rent * sharpness, 0.0))
        store(r.price, (u, v), min(price, cap))
        store(r.slope, (u, v), slope)
        store(r.rents, (u, v), rents)


@inner
def _share_out(m: Any, r: Any, u: int, promise: float, cold: float, leads: bool) -> None:
    spare, keep, holding, least = r.spare, m.keep[u], m.holding[u], r.least[u]
    sharpness, pull, tops = cold / r.softness[u], cold * r.pull[u], load(r.need, (u, 0))
    for v in range(SINGLES, OUTCOMES, SINGLES):
        tops = max(tops, load(r.need, (u, v)))
    top = largest(tops)
    stored = weights = moving = rate = given = open_ = filled(spare, 0.0)
    for v in range(0, OUTCOMES, SINGLES):
        kept, weight = keep * load(spare, (0, v)) - holding, _power((load(r.need, (u, v)) - top) * sharpness)
        live = where(kept > least, keep, filled(spare, 0.0))
        store(spare, (0, v), max(kept, least))
        store(spare, (1, v), live * load(spare, (1, v)))
        store(spare, (2, v), live * load(spare, (2, v)))
        moving += live * load(spare, (3, v))
        rate += live * load(spare, (4, v))
        store(spare, (3, v), weight)
        stored += max(kept, least)
        weights += weight
    room, weight_sum, is_capped = promise * OUTCOMES - total(stored), total(weights), r.price[u, 0] < _NONE / 2
    factor = r.boost[u] * max(room, 0.0) / weight_sum
    for v in range(0, OUTCOMES, SINGLES):
        rent, worth, cap = factor * load(spare, (3, v)), load(spare, (0, v)), load(r.price, (u, v))
        free = worth + rent < cap
        store(r.price, (u, v), min(worth + rent, cap))
        store(r.slope, (u, v), where(free, load(spare, (1, v)) + rent * pull, load(r.slope, (u, v))))
        store(r.rents, (u, v), where(free, load(spare, (2, v)) + rent, load(r.rents, (u, v))))
        given += min(rent, cap - worth)
        open_ += where(free, rent, 0.0)
    if is_capped and room > 0:
        change = 1 + (room - total(given)) / max(total(open_), 1e-30)
        r.boost[u] = min(max(r.boost[u] * min(max(change, 0.25), 4.0), 1.0), 1e9)
    if leads:
        own = r.bias[u] + sharpness * (top + r.safety[u] - r.position[u]) + math.log2(weight_sum / r.boost[u])
        most = 2 * r.softness[u + 1] / cold
        alone = (own - math.log2(room)) / sharpness if room > 0 else 1e3 * most
        excess, later = 2.0 ** min(own, _RANGE) - room, total(moving)
        if later > 1e-20:
            others = later / total(rate) * math.log2(later / max(later - excess, later / 4))
            alone = alone * others / (alone + others) if alone * others > 0 else 0.0
        r.level[u] += min(max(alone, -most), most)


@inner
def _ration(m: Any, r: Any, t: int, until: int, demand: Any, momentum: float, c: Any) -> None:
    for j in range(m.demand_start[t], m.demand_start[until]):
        if not m.is_optional[j]:
            continue
        revenue, usual, give = m.money[j], r.usual[j], r.give[j]
        ratio, sharpness = give / r.spread[j], 1 / give
        for v in range(0, OUTCOMES, SINGLES):
            cost, slope, rents = _cost(m, r, j, v)
            trial, wanted = load(r.trial, (j, v)), load(demand, (j, v))
            slack = revenue * _power(0.0 - trial)
            moving, rate = slack + rents, slack + slope * ratio
            step = c[8] * moving / rate * _log(moving / max(rents + revenue - cost, moving * 0.03))
            lost = min(max(trial + step, 0.0), usual + c[9] + wanted * sharpness)
            trial = max(lost + momentum * (lost - load(r.lost, (j, v))), 0.0)
            store(r.lost, (j, v), lost)
            store(r.trial, (j, v), trial)
            store(r.served, (j, v), wanted - give * (trial - usual))


@inner
def _prepare(
    m: Any, r: Any, t: int, until: int, demand: Any, risk: Any, ratio: Any, means: Any, c: Any, promise: Any
) -> None:
    ln2 = math.log(2.0)
    r.covered[:] = -_NONE
    for j in range(m.demand_start[t], m.demand_start[until]):
        now, rest = _deviation(demand, j), risk[j] * (1 - c[4] + c[4] * max(_mean(demand, j) / means[j], 0.0))
        r.usual[j] = -math.log2(m.margin[j])
        r.give[j], r.spread[j] = ln2 * math.hypot(c[1] * rest, c[3] * now) + 1e-6, math.hypot(rest, now) + 1e-5
        for v in range(0, OUTCOMES, SINGLES):
            store(r.lost, (j, v), r.usual[j])
            store(r.trial, (j, v), r.usual[j])
        r.served[j, 0], r.served[j, 1] = rest, r.spread[j]
    needs(m, t, until, r.served, r.slope, r.spare, r.covered)
    needs(m, t, until, demand, r.need, r.spare, r.covered)
    for item in range(len(m.item_start) - 1):
        first, stop = _span(m, item, t, until)
        least = 0.0
        for u in range(first, stop):
            if u > first:
                least = min((least + m.holding[u - 1]) / m.keep[u - 1], _NONE / 4)
            r.least[u] = min(least, 0.7 * m.plan_price[u], promise[u]) if m.promised_from[u] <= t else least
            now, rest = _deviation(r.need, u), ratio[u] * r.slope[u, 0]
            due = promise[u] - (max(m.keep[u] * promise[u + 1] - m.holding[u], 0.0) if u + 1 < stop else 0.0)
            a = (
                c[0]
                * (min(max(due / m.plan_rent[u], 0.01), 100.0) ** c[15] if m.promised_from[u] <= t else c[17])
                * (2 / max(m.safety[u], 0.5)) ** c[16]
            )
            r.softness[u] = ln2 * math.sqrt((a * rest) ** 2 + (c[2] * now) ** 2 + (c[11] * r.slope[u, 0]) ** 2) + 1e-6
            r.pull[u], r.bias[u], r.boost[u] = r.slope[u, 1] / r.softness[u], math.log2(m.plan_rent[u]), 1.0
            r.level[u] = r.safety[u] = (c[5] + c[6] * m.safety[u]) * rest
    for j in range(m.demand_start[t], m.demand_start[until]):
        for v in range(0, OUTCOMES, SINGLES):
            store(r.served, (j, v), load(demand, (j, v)))


@inner
def _exact_cost(m: Any, final: Any, recipe: int, k: int) -> float:
    cost = 0.0
    for i in range(m.input_start[recipe], m.input_start[recipe + 1]):
        cost += m.input_amount[i] * final[m.input_row[i], k]
    return cost


@inner
def _make_feasible(m: Any, r: Any, t: int, until: int, promise: Any) -> None:
    """Lower the prices until no source or store gains and every promise is kept. The bound rests on this alone."""
    final = r.final
    for item in range(len(m.item_start) - 1):
        first, stop = _span(m, item, t, until)
        for u in range(first, stop):
            added = 0.0
            for k in range(OUTCOMES):
                price = float(r.price[u, k]) if 0 < r.price[u, k] < _NONE / 2 else 0.0
                if u > first:
                    price = min(price, (final[u - 1, k] + m.holding[u - 1]) / m.keep[u - 1])
                for source in range(m.source_start[u], m.source_start[u + 1]):
                    if m.recipe_period[source] >= t:
                        price = min(price, m.money[source] + _exact_cost(m, final, source, k))
                final[u, k] = price
                added += price
            if m.promised_from[u] <= t and added > OUTCOMES * promise[u]:
                for k in range(OUTCOMES):
                    final[u, k] *= OUTCOMES * promise[u] / added


@entry
def price_period(
    m: Any,
    r: Any,
    t: int,
    until: int,
    demands: Any,
    risk: Any,
    ratio: Any,
    means: Any,
    promises: Any,
    followed: Any,
    gains: Any,
    c: Any,
) -> None:
    for path in range(len(promises)):
        demand, promise = demands[path], promises[path]
        _prepare(m, r, t, until, demand, risk, ratio, means, c, promise)
        count = int(c[10])
        for sweep in range(count):
            _prices(m, r, t, until, promise, c[12] ** max(1 - sweep / (c[13] * count), 0.0), c[14])
            if True:
                _ration(m, r, t, until, demand, c[7] if sweep < count - 3 else 0.0, c)
                needs(m, t, until, r.served, r.need, r.spare, r.covered)
        _prices(m, r, t, until, promise, 1.0, c[14])
        _make_feasible(m, r, t, until, promise)
        for j in range(m.demand_start[t], m.demand_start[until]):
            before, least = m.money[j], 0.0 if m.is_optional[j] else -np.inf
            for i in range(m.input_start[j], m.input_start[j + 1]):
                before -= m.input_amount[i] * promise[m.input_row[i]]
            for k in range(OUTCOMES):
                after = m.money[j] - _exact_cost(m, r.final, j, k)
                gain = demand[j, k] * (max(after, least) - max(before, least))
                gains[path, 0, k] += gain
                raw = m.money[j]
                for i in range(m.input_start[j], m.input_start[j + 1]):
                    raw -= m.input_amount[i] * r.price[m.input_row[i], k]
                gains[path, 10, k] += demand[j, k] * (max(after, least) - max(raw, least))
                if m.recipe_period[j] > t:
                    gains[path, 1, k] += risk[j] * (demand[j, k] / means[j]) * m.money[j]
                    gains[path, 2, k] += demand[j, k] * max(after, least)
                    share = min(max(after / m.money[j], 1e-9), 1.0) if m.is_optional[j] else 1.0
                    gains[path, 3, k] += r.give[j] * m.money[j] * share * math.log(share / m.margin[j])
                    gains[path, 4, k] += r.give[j] * m.money[j] * share
                if m.recipe_period[j] == t:
                    gains[path, 9, k] += demand[j, k] * max(-after, 0)
        for item in range(len(m.item_start) - 1):
            first, stop = _span(m, item, t, until)
            for u in range(first, stop):
                promise[u] = r.final[u, followed[path]]
                if m.period[u] > t and ratio[u] > 0:
                    for k in range(OUTCOMES):
                        rent = max(
                            r.final[u, k]
                            - (max(m.keep[u] * r.final[u + 1, k] - m.holding[u], 0.0) if u + 1 < stop else 0.0),
                            1e-12,
                        )
                        if m.promised_from[u] <= t + 1:
                            gains[path, 5, k] += rent * math.log(rent / m.plan_rent[u]) * r.softness[u]
                            gains[path, 6, k] += rent * r.softness[u]
                            gains[path, 7, k] += rent * m.safety[u] * r.softness[u]
                        else:
                            gains[path, 8, k] += rent * r.softness[u]
