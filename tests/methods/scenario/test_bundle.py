import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from tests import cases, trees

OPTIMISERS = ["proximal", "level", "epsilon_descent", "cutting_plane"]


def solve(model, **options):
    return scm.solve(model, "bundle", **{"workers": 1, "time_limit": None, "iteration_limit": 400, **options})


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_each_optimiser_reaches_published_optima(optimiser):
    for chain, best in ((trees.farmer(), trees.FARMER_PROFIT), (cases.air_conditioners(0.6), 471_800)):
        result = solve(chain, optimiser=optimiser, gap=1e-6)
        assert (result.status, result.bound_kind) == ("converged", "exact")
        assert [result.bound, result.profit] == pytest.approx([best, best], rel=2e-6)


@pytest.mark.parametrize("optimiser", OPTIMISERS)
@pytest.mark.parametrize("seed", range(2))
def test_each_optimiser_reaches_the_extensive_forms_optimum(optimiser, seed):
    chain = trees.uneven_assembly(seed)
    best = scm.solve(chain, "extensive", workers=1).profit
    result = solve(chain, optimiser=optimiser, gap=1e-5)
    assert result.status == "converged"
    assert (result.history["bound"] >= best * (1 - 1e-8)).all()
    assert cases.true_profit(chain, result.policy) == pytest.approx(result.profit)
    assert result.profit == pytest.approx(best, rel=1e-5)


def test_the_farmer_plants_the_published_areas():
    planted = solve(trees.farmer(), gap=1e-7).first_period["quantity"]
    assert list(planted[["wheat", "corn", "beet"]]) == pytest.approx([170, 80, 250], abs=0.05)


def test_packing_keeps_the_bound_valid():
    chain = cases.air_conditioners(0.6)
    result = solve(chain, subproblems="packing", gap=0.002)
    assert result.status == "converged" and (result.history["bound"] >= 471_800 - 1e-3).all()
    assert cases.true_profit(chain, result.policy) == pytest.approx(471_800, rel=0.002)


def test_packing_refuses_a_lower_bound():
    model = cases.as_model(cases.air_conditioners())
    model.chain.period[2].run["regular"].setlb(10)
    with pytest.raises(scm.ModelError, match="'regular' in period 2"):
        solve(model, subproblems="packing")


def test_free_variables_and_equalities_of_the_users():
    model = cases.as_model(cases.air_conditioners())
    first, second = model.chain.period[1], model.chain.period[2]
    first.change = pyo.Var()
    model.same = pyo.Constraint(expr=second.run["regular"] == first.run["regular"] + first.change)
    best = scm.solve(model, "extensive", workers=1).profit
    result = solve(model, gap=1e-5)
    assert best < 437_000 and [result.bound, result.profit] == pytest.approx([best, best], rel=1e-5)


def test_threads_do_not_change_the_answer():
    one, two = (
        solve(trees.shop(), scenarios=200, iteration_limit=3, paths=16, off_tree="replan", workers=n) for n in (1, 2)
    )
    assert one.details == two.details
