"""The least cost of some problems of `inventory`, on whole units. They share no code with the package."""

import itertools

import numpy as np
from scipy import stats


def lots(periods, mean, penalty, cost, discount, multiple=1, minimum=0, fixed_cost=0):
    """Poisson demand, and a backlog."""
    reach = int(2 * mean * periods + 3 * multiple + minimum)
    level, demand = np.arange(-reach, reach + 1), np.arange(int(stats.poisson(mean).isf(1e-12)))
    chances, order = stats.poisson(mean).pmf(demand), level[None] - level[:, None]
    allowed = (order == 0) | ((order >= max(minimum, 1)) & (order % multiple == 0))
    buying = np.where(allowed, cost * order + fixed_cost * (order > 0), np.inf)
    value = stocking = np.maximum(level, -penalty * level)
    after = (np.arange(len(level))[:, None] - demand).clip(0)
    for _ in range(periods):
        value = (buying + (stocking + discount * value)[after] @ chances).min(axis=1)
    return value[reach]


def perishable(periods, life, lead, waste, demand, chances, discount=0.99):
    """The state is the stock by age, oldest first, and then the orders under way. The oldest is sold first."""
    states = np.array(list(itertools.product(range(11), repeat=life + lead)))  # the last is the new order
    place, most = 11 ** np.arange(life + lead - 2, -1, -1), 10 * life
    costs, following = [], []
    for wanted in range(most + 1):
        left = np.diff((states[:, :life].cumsum(axis=1) - wanted).clip(0), prepend=0)
        lost = (wanted - states[:, :life].sum(axis=1)).clip(0)
        costs.append(5 * lost + waste * left[:, 0] + left[:, 1:].sum(axis=1))
        following.append(np.hstack([left[:, 1:], states[:, life:]]) @ place)
    weights = np.append(chances[:most], chances[most:].sum())
    now = 3 * states[:, -1] + discount * (weights @ costs + 5 * (demand - most).clip(0) @ chances)
    value, following = np.zeros(len(states) // 11), np.array(following)
    for _ in range(periods):
        value = (now + discount * weights @ value[following]).reshape(-1, 11).min(axis=1)
    return value[0]


def markov_price(periods, values, transition, holding, penalty):
    level, demand = np.arange(10 * periods + 30), np.arange(40)
    chances, left = stats.poisson(5).pmf(demand), (level[:, None] - demand).clip(0)
    now = (holding * left + penalty * (demand - level[:, None]).clip(0)) @ chances
    value, prices = np.zeros((len(values), len(level))), np.array(values)[:, None]
    for _ in range(periods):
        stocked = prices * level + now + (np.array(transition) @ value)[:, left] @ chances
        value = np.minimum.accumulate(stocked[:, ::-1], axis=1)[:, ::-1] - prices * level
    return value[1, 0]
