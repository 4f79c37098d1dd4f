"""Decisions that come before their period's demand."""

import mornings
import pyomo.environ as pyo
import pytest
from agreement import assert_optimum, scenarios
from cases import as_model
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any

MIXES = [
    *((kind,) for kind in mornings.KINDS),
    ("bought", "price"),
    ("bought", "packs", "backorders"),
    ("bought", "shelf life", "hours", "disposal"),
    ("sold part", "shelf life"),
    ("sold part", "shelf life", "disposal", "yield"),
    ("sold part", "hours", "backorders", "price"),
]


def followed(chain, policy):
    """The policy's expected profit. Its orders must be the ones that it gave before the demand."""
    total = 0.0
    for chance, values in scenarios(chain):
        run = policy.start()
        for t in range(1, chain.periods + 1):
            seen = {name: values[name] for name in policy.variables(t)}
            orders = run.before({name: value for name, value in seen.items() if not name.startswith("high")})
            runs = run.step(seen)
            assert "buy" in orders and not any(name.startswith(("sell", "store")) for name in orders)
            assert orders == {name: runs[name] for name in orders}
        total += chance * run.profit
    return total


@pytest.mark.parametrize(("seed", "kinds"), list(enumerate(MIXES)), ids=["+".join(kinds) for kinds in MIXES])
def test_a_shop_earns_what_a_program_written_by_hand_does(seed, kinds):
    shop = mornings.draw(seed, kinds)
    chain, best = mornings.chain_of(shop), mornings.optimum(shop)
    assert followed(chain, assert_optimum(chain, best).policy) == pytest.approx(best, rel=1e-5)


def newsvendor(demand, periods=1):
    chain = scm.SupplyChain(periods, decide="before_demand")
    chain.add_supply("paper", cost=6, name="buy")
    chain.add_demand("paper", price=10, quantity=demand)
    return chain


def test_a_newsvendor_matches_the_closed_form():
    law = stats.norm(100, 20)
    best = 4 * 100 - 10 * 20 * stats.norm.pdf(stats.norm.ppf(0.4))
    result = scm.solve(newsvendor(scm.Continuous(stats.truncnorm(-5, 5, 100, 20), period=1)), gap=0.001, workers=1)
    assert (result.bound, result.profit) == pytest.approx((best, best), rel=0.005)
    buy = result.first_period.loc["buy"]
    assert buy.lowest == buy.highest == pytest.approx(law.ppf(0.4), abs=2)


@pytest.mark.parametrize("method", ["benders", "extensive", "rolling", "mrp", "ph", "bundle"])
@pytest.mark.parametrize("kinds", [("bought",), ("sold part",)])
def test_every_method_orders_before_the_demand(method, kinds):
    shop = mornings.draw(3, kinds)
    chain, best = mornings.chain_of(shop), mornings.optimum(shop)
    result = scm.solve(chain, method, workers=1, **{"gap": 0.01} if method in ("ph", "bundle") else {})
    assert followed(chain, result.policy) == pytest.approx(result.profit, rel=1e-6)
    assert result.profit <= best + 1e-5 <= result.bound + 2e-5
    assert method in ("rolling", "mrp") or result.profit >= 0.98 * best


@pytest.mark.parametrize(("kinds", "stages"), [(("bought", "hours", "packs"), 4), (("made",), 6), (("price",), 6)])
def test_orders_get_stages_of_their_own_only_where_they_need_them(kinds, stages):
    assert len(Problem(compile_any(mornings.chain_of(mornings.draw(0, kinds)))).whole.stages) == stages


@pytest.mark.parametrize("kinds", [("bought",), ("sold part", "shelf life", "price")])
def test_results_keep_the_chains_own_periods(kinds, tmp_path):
    chain = mornings.chain_of(mornings.draw(1, kinds))
    result = scm.solve(chain, workers=1, checkpoint=tmp_path / "run")
    result.policy.save(tmp_path / "policy")
    policy = scm.load_policy(tmp_path / "policy")
    every = [values for _, values in scenarios(chain)]
    simulation = scm.simulate(policy, history=every, keep_paths=True)
    assert policy.periods == 3 and sorted(set(simulation.runs["period"])) == [1, 2, 3]
    assert simulation.profit == pytest.approx(result.profit)
    assert not simulation.item_values.duplicated(["period", "item"]).any()

    run = policy.start()
    first = run.step({name: every[0][name] for name in policy.variables(1)})
    costs = {name: p.cost[0] for name, p in chain.productions.items() if name in first}
    paid = sum(first[name] * (c if isinstance(c, float) else c.evaluate(every[0])) for name, c in costs.items())
    assert run.profit == pytest.approx(-paid)
    assert all("due in period 2" in name or "period 3" in name for cut in policy.cuts(1) for name in cut.states)
    assert scm.plots.value_function(result, 1).axes
    assert scm.solve(chain, workers=1, resume=tmp_path / "run").profit == pytest.approx(result.profit)
    chain.decide = "after_demand"
    with pytest.raises(scm.FormatError, match="other times of decision"):
        scm.solve(chain, resume=tmp_path / "run")


@pytest.mark.parametrize("kinds", [("bought", "packs"), ("sold part", "shelf life")])
def test_an_exported_model_has_the_same_optimum(kinds, tmp_path):
    shop = mornings.draw(2, kinds)
    scm.export(mornings.chain_of(shop), tmp_path / "shop.sof.json")
    read = scm.read_stochoptformat(tmp_path / "shop.sof.json")
    assert scm.solve(read, "extensive").profit == pytest.approx(mornings.optimum(shop))


def test_the_scenario_creator_shares_the_first_order():
    creator = scm.scenario.ScenarioCreator(mornings.chain_of(mornings.draw(0, ["bought"])))
    model = creator(creator.scenario_names[0])
    assert [v.index() for v in model._mpisppy_node_list[0].nonant_vardata_list] == [(1, "buy")]


def plain_shop(before, price=6):
    """Demand must be met, at once or by a dear purchase."""
    m = pyo.ConcreteModel()
    m.demand = scm.RandomParam({t: scm.Discrete([4, 10], period=t, name=f"demand{t}") for t in (1, 2)})
    m.order, m.rush, m.stock = (pyo.Var([1, 2], within=pyo.NonNegativeReals) for _ in range(3))
    scm.assign_periods(m.order, lambda t: t, before=before)
    scm.assign_periods(m.rush, lambda t: t)
    scm.assign_periods(m.stock, lambda t: t)
    m.balance = pyo.Constraint(
        [1, 2], rule=lambda m, t: m.stock[t] == (m.stock[1] if t > 1 else 0) + m.order[t] + m.rush[t] - m.demand[t]
    )
    m.price = scm.RandomParam(price) if isinstance(price, scm.Polynomial) else pyo.Param(initialize=price)
    paid = m.price * m.order[1] + 6 * m.order[2]
    m.cost = pyo.Objective(expr=paid + sum(10 * m.rush[t] + m.stock[t] for t in (1, 2)))
    return m


# Order 10 first. The second order is up to 4, which 6 left over already pass.
PLAIN_COST = 60 + 0.5 * (24 + 0.5 * 60) + 0.5 * (6 + 0.5 * 2 + 0.5 * 40)


def test_a_plain_model_decides_before_in_period_one_too():
    assert_optimum(plain_shop(before=False), -6 * 14)
    m = plain_shop(before=True)
    assert_optimum(m, -PLAIN_COST)
    assert m.order[1].value == pytest.approx(10) and m.order[2].value is None
    assert_optimum(m.clone(), -PLAIN_COST)
    m.dual, m.limit = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Constraint(expr=m.order[1] <= 3)
    scm.solve(m)
    assert (m.dual[m.limit], m.dual[m.balance[1]]) == pytest.approx((6 - 10, -10), abs=1e-3)


def test_a_price_of_the_same_period_is_paid_once_it_is_seen():
    assert_optimum(plain_shop(True, scm.Discrete([1, 11], period=1, name="price")), -PLAIN_COST)


def test_single_entries_can_differ_from_their_variable():
    m = plain_shop(before=True)
    for t in (1, 2):
        scm.assign_periods(m.order[t], lambda t: t)
    assert_optimum(m, -6 * 14)


def test_own_entries_come_before_a_chains_prices_too():
    chain = scm.SupplyChain(1, decide="before_demand")
    chain.add_supply("gas", cost=scm.Discrete([1, 9], period=1, name="price"), name="buy")
    chain.add_demand("gas", price=6, quantity=scm.Discrete([10, 20], period=1, name="demand"))
    m = as_model(chain)
    m.booked = pyo.Var(within=pyo.NonNegativeReals)
    scm.assign_periods(m.booked, lambda: 1, before=True)
    m.pipe = pyo.Constraint(expr=m.chain.period[1].run["buy"] <= m.booked)
    m.objective.expr -= 1.5 * m.booked
    assert_optimum(m, 0.5 * 10 * 5 - 15)


def test_a_cost_that_is_drawn_with_the_demand_does_not_give_it_away():
    cost, demand = scm.joint_discrete([[5, 10], [7, 20]], period=1, names=["cost", "demand"])
    chain = scm.SupplyChain(1, decide="before_demand")
    chain.add_supply("paper", cost=cost)
    chain.add_demand("paper", price=10, quantity=demand)
    assert_optimum(chain, 40)


def test_errors_name_the_users_period():
    demand = [scm.Discrete([5, 9], period=t, name=f"demand{t}") for t in (1, 2, 3)]
    chain = newsvendor(demand, 3)
    chain.add_supply("paper", cost=1, capacity={3: demand[2]}, name="spot")
    with pytest.raises(scm.ModelError, match="'spot' in period 3 is decided before 'demand3' is seen"):
        scm.solve(chain)
    m = as_model(newsvendor(demand, 3))
    m.too_much = pyo.Constraint(expr=m.chain.period[2].run["sell_paper"] >= 6)
    with pytest.raises(scm.InfeasibleError, match=r"infeasible in period 2.*too_much in period 2"):
        scm.solve(m)
    with pytest.raises(scm.ModelError, match="not 'before'"):
        scm.SupplyChain(3, decide="before")
