"""Lesson 9: from a deterministic Pyomo model to a policy, with no supply chain.

A town needs 100 units of power a month, from a lake, a gas plant or dear imports. Water is free, but what is used now
is missing in a dry month later. One function builds both models: only the inflows differ.
"""

import pyomo.environ as pyo

import pyomo_scm as scm

MONTHS, NEED, ROOM, OPENING = range(1, 7), 100, 150, 60
RAIN, GAS_PRICE, IMPORT_PRICE = [10, 50, 90], [30, 28, 26, 24, 22, 20], 200


def town(inflows):
    m = pyo.ConcreteModel()
    m.inflow = scm.RandomParam(inflows)  # the first change: this was a pyo.Param
    m.lake = pyo.Var(MONTHS, bounds=(0, ROOM))
    m.gas = pyo.Var(MONTHS, bounds=(0, 60))
    m.hydro, m.imports, m.spill = (pyo.Var(MONTHS, within=pyo.NonNegativeReals) for _ in range(3))
    for variable in m.component_objects(pyo.Var):
        scm.assign_periods(variable, lambda t: t)  # the second: say when each entry is decided

    @m.Constraint(MONTHS)
    def water(m, t):
        before = m.lake[t - 1] if t > 1 else OPENING
        return m.lake[t] == before + m.inflow[t] - m.hydro[t] - m.spill[t]

    @m.Constraint(MONTHS)
    def power(m, t):
        return m.hydro[t] + m.gas[t] + m.imports[t] == NEED

    m.cost = pyo.Objective(expr=sum(GAS_PRICE[t - 1] * m.gas[t] + IMPORT_PRICE * m.imports[t] for t in MONTHS))
    return m


# Any Pyomo solver sees the means, and gives a plan that counts on average rain.
model = town({t: scm.Discrete(RAIN, period=t, name=f"rain[{t}]") if t > 1 else 50 for t in MONTHS})
pyo.SolverFactory("highs").solve(model)
promised = pyo.value(model.cost)
print(f"On average rain, the plan burns {model.gas[1].value:.0f} of gas in month 1, and promises {promised:,.0f}.")

replanned, result = scm.solve(model, "rolling"), scm.solve(model)
print(f"Made again each month, that plan really costs {replanned.cost:,.0f}.")
print(f"The policy burns {model.gas[1].value:.0f} and costs {result.cost:,.0f}.")
print(f"No policy costs less than {result.cost_bound:,.0f}.")

# The solver found from the rows that the lake is the state. A cut's slope is what water is worth.
print(f"\nOne of month 1's cuts:\n{result.cuts(1)[-1]}\n")
for rain in (RAIN[0], RAIN[-1]):
    run = result.policy.start()
    run.step()
    print(f"After a rain of {rain} in month 2, it leaves {run.step({'rain[2]': rain})['lake[2]']:.0f} in the lake.")

assert promised < result.cost < replanned.cost

# Exercises
# 1. Make wet and dry spells last: let each inflow be half the last one plus half the rain. What is new in the cuts?
# 2. Make the gas price a processes.markov, in a second RandomParam.
# 3. Write the model with scm.export(model, "town.sof.json"), and solve that file with pyomo-scm solve.
