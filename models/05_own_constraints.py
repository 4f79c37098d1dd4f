"""Lesson 5: your own Pyomo variables and constraints.

A chain is a block in an ordinary Pyomo model. The stochastic methods solve whatever linear model you build around it.
"""

import pyomo.environ as pyo

import pyomo_scm as scm

PERIODS = 4
demand = {t: scm.Discrete([60, 100, 140], period=t, name=f"demand{t}") for t in range(2, PERIODS + 1)}

chain = scm.SupplyChain(periods=PERIODS)
chain.add_supply("steel", cost=30)
chain.add_production("press", inputs={"steel": 1}, output="panel", cost=10, lag=1)
chain.add_storage("panel", cost=3)
chain.add_demand("panel", price=100, quantity=demand)

model = pyo.ConcreteModel()
model.chain = scm.SupplyChainBlock(chain=chain)
model.objective = pyo.Objective(expr=model.chain.profit, sense=pyo.maximize)
period = model.chain.period
profits = {"no rules": scm.solve(model, method="extensive").profit}

# A constraint on one period: the press is serviced in period 2.
period[2].service = pyo.Constraint(expr=period[2].run["press"] <= 50)
profits["with the service"] = scm.solve(model, method="extensive").profit

# A constraint across periods: a yearly quota. It must hold on every path, not only on average.
model.quota = pyo.Constraint(expr=sum(period[t].run["supply_steel"] for t in period) <= 300)
profits["and the quota"] = scm.solve(model, method="extensive").profit

# A variable of your own needs a period. How much press to rent is decided in period 1, before anything is seen.
model.rented = pyo.Var(within=pyo.NonNegativeReals)
scm.assign_periods(model.rented, lambda: 1)
model.within_rented = pyo.Constraint(list(period), rule=lambda m, t: period[t].run["press"] <= m.rented)
model.objective.expr -= 12 * model.rented
profits["and the rent"] = scm.solve(model, method="extensive").profit

for rules, profit in profits.items():
    print(f"{rules:<17} {profit:9,.1f}")
print(f"\nRent a press for {model.rented.value:.0f} panels a period.")  # solving sets period 1's variables
assert list(profits.values()) == sorted(profits.values(), reverse=True)

# Exercises
# 1. Solve the last model with pyo.SolverFactory("highs"), which sees mean demand. What size of press does it rent?
# 2. Let more quota be bought at 20 a unit. Assign the variable to period 1, then to period 3. What is waiting worth?
# 3. scm.smooth(model, {"press": 5}) charges for changes between periods. Write the same rows yourself, and compare.
