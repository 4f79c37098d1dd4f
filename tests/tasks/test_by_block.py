import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from items_apart import retailer, sum_of_optima
from scheduling import stepped, subproblem
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.policies.by_block.policy import GreedyByBlock
from pyomo_scm.program.census import Census
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job
from pyomo_scm.tasks.by_block.bound import SddpByBlock


def entry_after(steps, chain, workers=1, **options):
    with running_job(0, workers=workers) as job:
        task = SddpByBlock(subproblem(chain, job, **options))
        assert task.refusal() is None
        return stepped(task, steps)


@pytest.mark.parametrize(("seed", "decide"), [*((seed, "after_demand") for seed in range(1, 4)), (4, "before_demand")])
def test_the_bound_falls_to_the_sum_of_the_items_own_optima(seed, decide):
    chain, best = retailer(seed, decide), sum_of_optima(seed, decide)
    bound = entry_after(16, chain).exact + compile_any(chain).offset
    assert best - 1e-6 * abs(best) <= bound <= best + 1e-3 * abs(best)


def test_it_is_the_same_on_any_number_of_threads():
    assert entry_after(2, retailer(1)).exact == entry_after(2, retailer(1), workers=2).exact


def test_saved_cuts_go_on_as_if_nothing_had_happened():
    with running_job(0, workers=1) as job:
        first, second = (SddpByBlock(subproblem(retailer(1), job)) for _ in range(2))
        stepped(first, 1)
        second.restore(first.save())
        assert stepped(second, 1).exact == stepped(first, 1).exact


def newsvendors(demand, count=20):
    chain = scm.SupplyChain(2)
    for k in range(count):
        chain.add_supply(f"paper{k}", cost=1, lag=1)
        chain.add_demand(f"paper{k}", price=5, quantity={2: demand(k)})
    return chain


def test_continuous_demand_gives_a_sampled_bound_near_the_closed_form():
    """Demand is uniform on [0, b], so the best profit is 1.6 b."""
    entry = entry_after(4, newsvendors(lambda k: scm.Continuous(stats.uniform(0, 10 + k), period=2)))
    assert entry.exact == np.inf and entry.sampled == pytest.approx(1.6 * sum(range(10, 30)), rel=0.005)


def test_items_may_share_a_variable():
    """Each orders for the high demand, and so earns 5 * 2 - 3 for each unit of its size."""
    market = scm.Discrete([1, 3], period=2)
    assert entry_after(2, newsvendors(lambda k: (1 + k) * market)).exact == pytest.approx(7 * sum(range(21)))


def test_a_row_that_joins_the_items_rules_it_out():
    chain = scm.SupplyChain(2)
    chain.add_resource("van", capacity=30)
    for k in range(20):
        chain.add_production(f"buy{k}", inputs={"van": 1}, output=f"paper{k}", cost=1, lag=1)
        chain.add_demand(f"paper{k}", price=5 + k, quantity={2: scm.Discrete([1, 3], period=2)})
    with running_job(0, workers=1) as job:
        assert "does not fall into small blocks" in SddpByBlock(subproblem(chain, job)).refusal()


def test_a_default_solve_of_merged_items_has_an_exact_bound_and_resumes(tmp_path):
    """With a backlog and a lead time of 1, each period is a newsvendor problem, whose best order is its top demand."""
    chain, periods, sizes = scm.SupplyChain(12), 11, range(1, 41)
    for k in sizes:
        chain.add_supply(f"item{k}", cost=4, lag=1)
        chain.add_storage(f"item{k}", cost=0.2)
        demand = {t: scm.Discrete([k, 2 * k, 3 * k], period=t) for t in range(2, 13)}
        chain.add_demand(f"item{k}", price=20, quantity=demand, service_time=np.inf, backorder_cost=3)
    best = sum(sizes) * (periods * 2 * (20 - 4) - (periods - 1) * 0.2 - 4)
    result = scm.solve(chain, iteration_limit=8, checkpoint=tmp_path / "run", progress=False)
    assert result.details["bounds"][0]["name"] == SddpByBlock.name and result.bound_kind == "exact"
    assert best * (1 - 1e-6) <= result.bound <= 1.01 * best and result.profit == pytest.approx(best, rel=0.01)
    assert scm.solve(chain, iteration_limit=1, resume=tmp_path / "run", progress=False).bound <= result.bound


def dams(numbers, spills=True):
    """Plain Pyomo, and no chain. Each dam serves its own town, and dear power makes up the rest."""
    m = pyo.ConcreteModel()
    m.at = pyo.Set(initialize=[(k, t) for k in numbers for t in range(1, 10)])
    for name, most in {"level": 40, "water": 30, "spill": None if spills else 0, "cheap": 5, "dear": None}.items():
        m.add_component(name, pyo.Var(m.at, bounds=(0, most)))
        scm.assign_periods(m.component(name), lambda k, t: t)
    m.rain = scm.RandomParam(m.at, initialize=lambda m, k, t: scm.Discrete([k, 12, 30], period=t, name=f"rain{k} {t}"))
    m.balance = pyo.Constraint(
        m.at,
        rule=lambda m, k, t: (
            m.level[k, t] + m.water[k, t] + m.spill[k, t] == m.rain[k, t] + (m.level[k, t - 1] if t > 1 else 0)
        ),
    )
    m.town = pyo.Constraint(m.at, rule=lambda m, k, t: m.water[k, t] + m.cheap[k, t] + m.dear[k, t] >= 20)
    m.cost = pyo.Objective(expr=sum(m.cheap[at] + 5 * m.dear[at] for at in m.at))
    return m


def least_cost_of_a_dam(k):
    """A dynamic program on whole levels, which is exact since all the data are whole."""
    levels, future = np.arange(41), np.zeros(41)
    for _ in range(9):
        water = levels[:, None, None] + np.array([k, 12, 30])[:, None] - levels
        cost = (20 - water).clip(0, 5) + 5 * (15 - water).clip(0) + future
        future = np.where(water >= 0, cost, np.inf).min(axis=2).mean(axis=1)
    return future[0]


def test_blocks_that_are_no_chains_get_a_policy_that_can_be_saved(tmp_path):
    best = -sum(map(least_cost_of_a_dam, range(8)))
    result = scm.solve(dams(range(8)), time_limit=15, iteration_limit=40, paths=2048, progress=False)
    assert (result.details["parts"], result.bound_kind) == (1, "exact")
    assert best * (1 + 1e-6) <= result.bound <= 0.99 * best
    assert result.profit == pytest.approx(best, abs=0.01 * abs(best) + 2 * result.profit_error)
    result.policy.save(tmp_path / "dams.policy")
    for policy in (scm.load_policy(tmp_path / "dams.policy"), pickle.loads(pickle.dumps(result.policy))):
        assert scm.simulate(policy, paths=16, seed=1).profit == scm.simulate(result.policy, paths=16, seed=1).profit


@pytest.mark.parametrize("spills", [True, False])
def test_an_equality_can_break_only_if_its_surplus_has_no_outlet(spills):
    problem = Problem(compile_any(dams(range(3), spills)))
    assert Census(problem.reduction.flat, problem.blocks).can_be_infeasible.tolist() == [not spills] * 3


def shops(count, most_lost=None, shelf=None):
    """Plain Pyomo, with an equality that either side can break. `most_lost` is a share of the demand."""
    m = pyo.ConcreteModel()
    m.at = pyo.Set(initialize=[(k, t) for k in range(1, count + 1) for t in range(1, 11)])
    for name, most in {"order": None, "stock": shelf, "lost": None}.items():
        m.add_component(name, pyo.Var(m.at, bounds=(0, most)))
        scm.assign_periods(m.component(name), lambda k, t: t)
    m.demand = scm.RandomParam(
        m.at, initialize=lambda m, k, t: scm.Discrete([k, 2 * k, 3 * k], period=t, name=f"{k} {t}") if t > 1 else 0
    )
    m.rows = pyo.ConstraintList()
    for k, t in m.at:
        arrives = m.stock[k, t - 1] + m.order[k, t - 1] if t > 1 else 0
        m.rows.add(m.stock[k, t] == arrives - m.demand[k, t] + m.lost[k, t])
        if most_lost is not None:
            m.rows.add(m.lost[k, t] <= most_lost * m.demand[k, t])
    m.cost = pyo.Objective(expr=sum(m.order[at] + 0.1 * m.stock[at] + 9 * m.lost[at] for at in m.at))
    return m


@pytest.mark.parametrize("most_lost", [None, 1])
def test_plain_items_that_lose_sales_are_solved_by_block(most_lost):
    """Each orders up to its top demand, so on average a unit of its size is left after each of nine periods."""
    best = -sum(range(1, 13)) * (9 * 2 + 1 + 9 * 0.1)
    result = scm.solve(shops(12, most_lost), time_limit=20, iteration_limit=12, paths=2048, progress=False)
    assert result.details["bounds"][0]["name"] == SddpByBlock.name
    assert best * (1 + 1e-6) <= result.bound <= 0.99 * best and result.profit == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("limit", [{"most_lost": 0.9}, {"shelf": 5}])
def test_an_equality_can_break_if_its_slack_may_be_too_small(limit):
    problem = Problem(compile_any(shops(2, **limit)))
    assert Census(problem.reduction.flat, problem.blocks).can_be_infeasible.all()


def test_cuts_of_the_wrong_shape_are_refused():
    part = Problem(compile_any(dams(range(2)))).whole
    with pytest.raises(scm.FormatError, match="damaged"):
        GreedyByBlock(part, [np.zeros((1, 1))] * 9, [np.zeros((1, 1))] * 9)
