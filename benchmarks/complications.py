"""Willems chains with supply risks, ageing and rows of the modeller's own: the gap, and the gain over re-planning."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pyomo.environ as pyo
from willems import apart, header, parser, row, solve, summary

import pyomo_scm as scm

CASES = {
    "plain": "no complication",
    "idle row": "a row that never binds",
    "yields": "each supply with a lag yields 80%, 95% or 100%",
    "failures": "the three main supplies each fail in 3% of periods, with a refund",
    "late": "they are a period late one time in four",
    "prices": "they cost 0%, 20% or 40% more, seen before ordering",
    "backorders": "customers wait two periods, at 5% of the price for each",
    "shelf life": "products keep for two periods",
    "line": "products share a line that just meets mean demand, with dearer overtime",
    "budget": "a row limits each period's purchases to 105% of their mean",
    "carbon": "a row limits the horizon's purchases to 95% of their mean",
    "smooth": "a change in a main supply costs 5% of its price",
    "ramp": "rows keep a main supply from falling by over 10% of its mean flow, in mid-horizon",
    "space": "all stock shares a warehouse with room for half a period's sales",
    "cash": "each period's profit is carried on as cash, and a loan costs 2% a period",
    "together": "yields, backorders, line and carbon",
}


class Variant:
    """A copy of a plain chain, with the complications that are named."""

    def __init__(self, plain, names):
        self.plain, self.names, kinds = plain, names, plain.productions.values()
        self.sales = {next(iter(p.inputs)): p for p in kinds if p.kind == "demand"}
        self.supplies = [p for p in kinds if p.kind == "supply"]
        runs = scm.leontief.one_pass(plain).runs
        self.selling = sum(limit != 0 for limit in next(iter(self.sales.values())).capacity)
        self.flow = runs.sum() / self.selling
        lagged = [p for p in self.supplies if p.lag]
        self.main = sorted(lagged, key=lambda p: p.cost[0] * self.flow[p.name], reverse=True)[:3]
        self.chain = scm.SupplyChain(plain.periods)
        if "space" in names:
            self.chain.add_resource("room", capacity=sum(self.flow[sale.name] for sale in self.sales.values()) / 2)
        for p in kinds:
            {"storage": self._store, "demand": self._sell}.get(p.kind, self._make)(p)
        if "line" in names:
            need = sum(-sale.cost[-1] * self.flow[sale.name] for sale in self.sales.values())
            line = self.chain.add_resource("line", capacity=need)
            self.chain.add_overtime(line, extra_cost=0.09, capacity=0.15 * need)
        for p in lagged if "yields" in names else ():
            self.chain.add_random_yield(p.name, yields={0.8: 0.1, 0.95: 0.3, 1: 0.6})
        for p in self.main:
            self._add_risks(p)

    def _make(self, p):
        line = {"line": -self.sales[p.output].cost[-1]} if "line" in self.names and p.output in self.sales else {}
        self.chain.add_production(p.name, inputs=p.inputs | line, output=p.output, lag=p.lag, cost=p.cost)

    def _store(self, p):
        perishes = "shelf life" in self.names and p.output in self.sales
        space = {"space": {"room": 1}} if "space" in self.names else {}
        self.chain.add_storage(p.output, cost=p.cost, shelf_life=2 if perishes else None, **space)

    def _sell(self, p):
        price = -p.cost[-1]
        patience = {"service_time": 2, "backorder_cost": price / 20} if "backorders" in self.names else {}
        self.chain.add_demand(next(iter(p.inputs)), price=price, quantity=p.capacity, **patience)

    def _add_risks(self, p):
        if "failures" in self.names:
            self.chain.add_supplier_failure(p.name, probability=0.03, refund=True)
        if "late" in self.names:
            self.chain.add_random_lead_time(p.name, lags={p.lag: 3 / 4, p.lag + 1: 1 / 4})
        if "prices" in self.names:
            self.chain.add_cost_risk(p.name, extra_cost=[share * p.cost[0] for share in (0, 0.2, 0.4)])

    def model(self):
        model = pyo.ConcreteModel()
        model.chain = scm.SupplyChainBlock(chain=self.chain)
        model.profit = pyo.Objective(expr=model.chain.profit, sense=pyo.maximize)
        model.rows, runs = pyo.ConstraintList(), [period.run for period in model.chain.period.values()]
        bought = [sum(p.cost[0] * run[p.name] for p in self.supplies) for run in runs]
        mean = sum(p.cost[0] * self.flow[p.name] for p in self.supplies)
        rows = {
            "idle row": [sum(runs[1][p.name] / self.flow[p.name] for p in self.main) <= 100],
            "budget": [amount <= 1.05 * mean for amount in bought],
            "carbon": [sum(bought) <= 0.95 * mean * self.selling],
            "ramp": [
                before[p.name] - after[p.name] <= 0.1 * self.flow[p.name]
                for p in self.main
                for before, after in pairwise(runs[: self.selling])
            ],
        }
        for each in (each for name in self.names for each in rows.get(name, ())):
            model.rows.add(each)
        if "cash" in self.names:
            add_cash(model)
        return scm.smooth(model, {p.name: p.cost[0] / 20 for p in self.main}) if "smooth" in self.names else model


def add_cash(model):
    periods = list(model.chain.period)
    model.cash, model.loan = (pyo.Var(periods, within=pyo.NonNegativeReals) for _ in range(2))
    before = 0
    for t in periods:
        model.rows.add(model.cash[t] - model.loan[t] == before + model.chain.period[t].profit)
        before = model.cash[t] - model.loan[t]
    for variable in (model.cash, model.loan):
        scm.assign_periods(variable, lambda t: t)
    model.profit.expr -= 0.02 * sum(model.loan.values())


def against_rolling(workbook, number, case, given):
    plain = scm.read_willems(workbook, number, periods=given.periods, lead=given.lead)
    model = Variant(plain, ["yields", "backorders", "line", "carbon"] if case == "together" else [case]).model()
    result = solve(model, time_limit=given.seconds, seed=given.seed, workers=1 if given.together > 1 else None)
    run = summary(result)
    simulated = scm.simulate(result, 400, seed=given.seed + 1, against="rolling", time_limit=given.comparing)
    return run, simulated.gain / abs(result.bound), simulated.gain_error / abs(result.bound)


def main():
    made = parser(__doc__, chains=[5, 7, 18])
    made.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    made.add_argument("--periods", type=int, default=12)
    made.add_argument("--lead", type=int, default=4)
    made.add_argument("--seed", type=int, default=0)
    made.add_argument("--comparing", type=float, default=3.0, help="seconds for the paired comparison")
    made.add_argument("--together", type=int, default=1, help="runs at once; if several, each has one thread")
    given = made.parse_args()
    jobs = [(number, case) for number in given.chains for case in given.cases]
    header("chain", "case", "states", "gap", "gain over rolling", "policy", "seconds", "peak MB")
    with ThreadPoolExecutor(given.together) as pool:
        found = pool.map(lambda job: apart(against_rolling, given.workbook, *job, given), jobs)
        for job, (run, gain, error) in zip(jobs, found, strict=True):
            figures = run["states"], run.gap, f"{gain:.1%} ± {error:.1%}", run["policy"], f"{run['seconds']:.0f}"
            row(*job, *figures, run.megabytes)


if __name__ == "__main__":
    main()
