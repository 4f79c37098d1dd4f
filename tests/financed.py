"""One chain with a cash balance, written in several ways. Borrowing costs 10% a period."""

import pyomo.environ as pyo

import pyomo_scm as scm

FORMS = ("net", "inequality", "overdraft", "debt", "wealth", "two lenders")
_RATE, _OVERHEAD = 0.1, 25


def shop(periods, random_cost, decide):
    chain = scm.SupplyChain(periods, decide=decide)
    costs = [scm.Discrete([3, 5], period=t, name=f"cost{t}") for t in range(1, periods + 1)]
    chain.add_supply("part", cost=costs if random_cost else 4, lag=1, capacity=40)
    chain.add_production("make", inputs={"part": 1}, output="good", cost=1)
    chain.add_storage("part", cost=0.1)
    demand = {t: scm.Discrete([4, 10, 16], period=t, name=f"demand{t}") for t in range(2, periods + 1)}
    chain.add_demand("good", price=11, quantity=demand)
    return chain


def financed(form, periods=5, random_cost=False, decide="after_demand"):
    m, ts = pyo.ConcreteModel(), range(1, periods + 1)
    m.chain, m.rows = scm.SupplyChainBlock(chain=shop(periods, random_cost, decide)), pyo.ConstraintList()

    def variable(name, **bounds):
        m.add_component(name, made := pyo.Var(ts, **bounds))
        scm.assign_periods(made, lambda t: t)
        return lambda t: made[t] if t else 0

    cash = variable("cash", bounds=(None if form == "overdraft" else 0, None))
    loan = variable("loan", bounds=(0, 20 if form == "two lenders" else None))
    dear = variable("dear", bounds=(0, None)) if form == "two lenders" else lambda t: 0
    take, repay = (variable(name, bounds=(0, None)) if form == "debt" else None for name in ("take", "repay"))
    for t in ts:
        left = cash(t - 1) + m.chain.period[t].profit - _OVERHEAD
        if form == "overdraft":
            m.rows.add(cash(t) == left)
            m.rows.add(loan(t) >= -cash(t))
        elif form == "debt":
            m.rows.add(loan(t) == loan(t - 1) + take(t) - repay(t))
            m.rows.add(cash(t) == left + take(t) - repay(t))
        else:
            left += loan(t) - (1 + _RATE * (form == "wealth")) * loan(t - 1) + dear(t) - dear(t - 1)
            m.rows.add(cash(t) <= left if form == "inequality" else cash(t) == left)
    profit = m.chain.profit - _RATE * sum(loan(t) + 2 * dear(t) for t in ts)
    wealth = cash(periods) - (1 + _RATE) * loan(periods) + periods * _OVERHEAD
    m.objective = pyo.Objective(expr=wealth if form == "wealth" else profit, sense=pyo.maximize)
    return m
