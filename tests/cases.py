"""Chains with published answers, random small chains, and an extensive form that shares no code with the package."""

import itertools
import math

import numpy as np
from scipy import optimize, sparse, stats

import pyomo_scm as scm
from pyomo_scm.uncertainty.polynomial import evaluate


def air_conditioners(high=0.5):
    """SDDP.jl's example at a price of 1,000: the best profit is 437,500, or 471,800 with high=0.6."""
    demand = [100] + [scm.Discrete([100, 300], [1 - high, high], period=t, name=f"demand{t}") for t in (2, 3)]
    chain = scm.SupplyChain(periods=3)
    chain.add_supply("unit", cost=100, capacity=200, name="regular")
    chain.add_supply("unit", cost=300, name="overtime")
    chain.add_storage("unit", cost=50)
    chain.add_demand("unit", price=1000, quantity=demand)
    return chain


def newsvendor(demand=None):
    """By default stockpyl's Poisson(6) case: order 8, for a profit of 24 - 3.570107."""
    if demand is None:
        demand = scm.Discrete(range(41), stats.poisson(6).pmf(range(41)), period=2, name="demand")
    chain = scm.SupplyChain(periods=2)
    chain.add_supply("paper", cost=1, lag=1, name="order")
    chain.add_demand("paper", price=5, quantity={2: demand})
    return chain


def distribution_chain(products=3, periods=8, size=1.0, money=1.0):
    """A shared part and a part for each product, with correlated demand: far too many scenarios to enumerate."""
    chain = scm.SupplyChain(periods=periods)
    chain.add_supply("shared", cost=4 * money, lag=1)
    chain.add_storage("shared", cost=0.2 * money)
    for k in range(products):
        chain.add_supply(f"part{k}", cost=(1 + k) * money, lag=1 + k % 2)
        chain.add_storage(f"part{k}", cost=0.1 * money)
        inputs = {"shared": 1, f"part{k}": 2}
        chain.add_production(f"make{k}", inputs=inputs, output=f"product{k}", lag=1, cost=money)
        chain.add_storage(f"product{k}", cost=(0.5 + 0.2 * k) * money)
        level, demand = 50.0 * (k + 1) * size, {}
        for t in range(4, periods + 1):
            level = level * scm.Discrete([0.9, 1.0, 1.15], period=t, name=f"trend{k}_{t}")
            demand[t] = level * scm.Discrete([0.5, 0.9, 1.1, 1.5], period=t, name=f"noise{k}_{t}")
        chain.add_demand(f"product{k}", price=(13 + 4 * k) * money, quantity=demand)
    return chain


def random_chain(seed, yields=False, size=1.0, money=1.0):
    """A small chain with history-dependent demand; odd seeds add capacities, second sources and odd costs."""
    rng = np.random.default_rng(seed)
    periods, rough = int(rng.integers(3, 5)), seed % 2
    shock = {
        t: scm.joint_discrete(rng.uniform(0.3, 1.7, (n, 2)), rng.dirichlet([4] * n), period=t, names=[f"u{t}", f"v{t}"])
        for t, n in zip(range(2, periods + 1), rng.integers(2, 4, periods), strict=False)
    }
    chain, value = scm.SupplyChain(periods), {}
    for k in range(int(rng.integers(3, 7))):
        inputs = {str(i): float(rng.choice([1, 2])) for i in rng.choice(list(value), 2, replace=False)} if k > 1 else {}
        item, cost, lag = f"i{k}", money * rng.uniform(1, 3), int(rng.integers(0, 2 if inputs else 3))
        value[item] = cost + sum(q * value[i] for i, q in inputs.items())
        capacity = size * rng.uniform(5, 30) if rough and rng.random() < 0.3 else None
        output = {t: 0.6 + 0.3 * shock[t + lag][1] if t + lag in shock and yields else 1 for t in range(1, periods + 1)}
        costs = cost * rng.uniform(0.6, 1.5, periods) if rough and rng.random() < 0.4 else cost
        chain.add_production(
            f"make{k}", inputs=inputs, output=item, lag=lag, cost=costs, capacity=capacity, output_quantity=output
        )
        if rough and rng.random() < 0.3:
            chain.add_production(f"rush{k}", inputs=inputs, output=item, cost=1.5 * cost, capacity=4 * size)
        chain.add_storage(item, cost=value[item] * (rng.uniform(0, 0.6) if rough else 0.08))
    for item in list(value)[-2:]:
        level, demand = 10.0 * size, {}
        for t in range(2, periods + 1):
            level = level * shock[t][int(rng.integers(2))]
            demand[t] = level + size * shock[t][0] * shock[max(t - 1, 2)][1] ** 2
        chain.add_demand(item, price=2 * value[item], quantity=demand)
    return chain


def outcomes(chain, period):
    """(probability, {name: value}) for each joint outcome of a period."""
    sources = list(dict.fromkeys(v.source for v in chain.random_variables if v.period == period))
    for picks in itertools.product(*(range(len(s.table)) for s in sources)):
        pairs = list(zip(sources, picks, strict=True))
        seen = {name: value for s, k in pairs for name, value in zip(s.names, s.table[k], strict=True)}
        yield math.prod(s.probabilities[k] for s, k in pairs), seen


def optimum(chain, weight=0.0, tail=1.0):
    """The best nested mean-CVaR profit, by Rockafellar and Uryasev's form at every node; by default the mean."""
    productions, bounds, cells, limits = list(chain.productions.values()), [], [], []

    def variable(low=None, high=None):
        bounds.append((low, high))
        return len(bounds) - 1

    def at_most_zero(terms):
        cells.extend((len(limits), column, entry) for column, entry in terms)
        limits.append(0.0)

    def future(t, known, plans):
        """A variable that is at most the value of periods t onwards."""
        value, threshold = variable(), variable()
        total = [(value, 1.0), (threshold, -weight)]
        for probability, seen in outcomes(chain, t):
            now = known | seen
            number = lambda quantity, now=now: evaluate([quantity], now)[0]  # noqa: E731
            runs = [*plans, [variable(0, number(p.capacity[t - 1])) for p in productions]]
            for item in chain.items:
                used = [
                    (runs[-1][j], number(p.inputs[item][t - 1])) for j, p in enumerate(productions) if item in p.inputs
                ]
                made = [(j, p) for j, p in enumerate(productions) if p.output == item and t > p.lag]
                at_most_zero(
                    used + [(runs[t - 1 - p.lag][j], -number(p.output_quantity[t - 1 - p.lag])) for j, p in made]
                )
            loss = [(runs[-1][j], number(p.cost[t - 1])) for j, p in enumerate(productions)]
            loss += [(future(t + 1, now, runs), -1.0)] if t < chain.periods else []
            shortfall = variable(0)
            at_most_zero([(threshold, 1.0), (shortfall, -1.0), *loss])
            total += [(shortfall, weight * probability / tail), *((c, (1 - weight) * probability * e) for c, e in loss)]
        at_most_zero(total)
        return value

    root = future(1, {}, [])
    rows, columns, entries = zip(*cells, strict=True)
    matrix = sparse.coo_array((entries, (rows, columns)), shape=(len(limits), len(bounds)))
    solved = optimize.linprog(-1.0 * (np.arange(len(bounds)) == root), matrix, limits, bounds=bounds)
    assert solved.status == 0, solved.message
    return -solved.fun


def play(chain, policy, path):
    """The profit of stepping a policy along a path, checking each decision against the chain."""
    run, known, plans, profit = policy.start(), {}, [], 0.0
    for t, seen in enumerate(path, 1):
        known |= seen
        plans.append(run.step(seen))
        slack, stock = 1e-6 * (1e-9 + max(max(plan.values()) for plan in plans)), dict.fromkeys(chain.items, 0.0)
        for name, p in chain.productions.items():
            capacity, cost = evaluate([p.capacity[t - 1], p.cost[t - 1]], known)
            assert -slack <= plans[-1][name] <= capacity + slack, (name, t)
            profit -= cost * plans[-1][name]
            for item, quantity in p.inputs.items():
                stock[item] -= evaluate([quantity[t - 1]], known)[0] * plans[-1][name]
            if p.output is not None and t > p.lag:
                stock[p.output] += evaluate([p.output_quantity[t - 1 - p.lag]], known)[0] * plans[t - 1 - p.lag][name]
        assert min(stock.values()) >= -slack, (stock, t)
    return profit


def true_profit(chain, policy):
    """A policy's expected profit over every scenario."""
    paths = itertools.product(*(list(outcomes(chain, t)) for t in range(1, chain.periods + 1)))
    return sum(math.prod(p for p, _ in path) * play(chain, policy, [seen for _, seen in path]) for path in paths)


def random_path(chain, rng):
    path = [{} for _ in range(chain.periods)]
    for source in dict.fromkeys(v.source for v in chain.random_variables):
        path[source.period - 1].update(zip(source.names, source.at_quantiles(rng.random(1))[0], strict=True))
    return path


def as_model(chain):
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.chain = scm.SupplyChainBlock(chain=chain)
    model.objective = pyo.Objective(expr=model.chain.profit, sense=pyo.maximize)
    return model
