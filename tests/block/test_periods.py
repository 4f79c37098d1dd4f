import pickle

import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from tests.agreement import assert_optimum
from tests.shops import coin, stall

pytestmark = pytest.mark.filterwarnings("error::pyomo_scm.ScmWarning")
COPIES = [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]


def with_books(variable):
    model, _, _ = stall()
    model.sold = variable
    return model


def tie(model):
    model.books = pyo.Constraint([1, 2], rule={t: model.sold[t] == model.chain.period[t].run["sell"] for t in (1, 2)})
    return model


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize(
    "variable", [lambda: pyo.Var([1, 2]), lambda: pyo.Var([1, 2], dense=False), lambda: pyo.Var(pyo.Any, dense=False)]
)
def test_each_entry_is_decided_in_its_period(variable, copy):
    model = with_books(variable())
    scm.assign_periods(model.sold, lambda t: t)
    twin = copy(tie(model))
    run = assert_optimum(twin, 80).policy.start()
    assert (run.step()["sold[1]"], run.step({"d": 20})["sold[2]"]) == pytest.approx((0, 20))
    assert (twin.sold[1].value, twin.sold[2].value) == (0, None)


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_of_a_sparse_variable_can_gain_entries(copy):
    model = with_books(pyo.Var([1, 2], dense=False))
    scm.assign_periods(model.sold, lambda t: t)
    assert_optimum(tie(copy(model)), 80)


def test_a_pickle_says_when_it_has_lost_the_rule():
    model = with_books(pyo.Var(pyo.Any, dense=False))
    scm.assign_periods(model.sold, lambda t: t)
    assert_optimum(tie(model.clone()), 80)
    with pytest.raises(scm.ModelError, match=r"sold\[1\] has no period.*assign_periods again"):
        scm.solve(tie(pickle.loads(pickle.dumps(model))), workers=1)


def test_an_unstated_period_is_named():
    model = tie(with_books(pyo.Var([1, 2])))
    with pytest.warns(scm.ScmWarning, match=r"stated for sold\[2\], so.*books\[2\]") as caught:
        result = scm.solve(model, workers=1)
    assert result.profit == pytest.approx(8 * 4)
    assert [str(warning.message) for warning in caught] == list(result.notes)
    assert caught[0].filename == __file__
    scm.assign_periods(model.sold[2], lambda t: 1)
    assert assert_optimum(model, 8 * 4).notes == ()


def test_no_warning_when_the_period_is_given_or_cannot_matter():
    model, _, sell = stall()
    first = model.chain.period[1]
    first.room = pyo.Var()
    model.fits = pyo.Constraint(expr=sell <= first.room)
    model.objective.expr -= first.room
    assert_optimum(model, 60)
    model, _, sell = stall(coin(4, 20, period=1))
    model.room = pyo.Var()
    model.fits = pyo.Constraint(expr=sell <= model.room)
    model.objective.expr -= model.room
    assert_optimum(model, 7 * 12)


def test_an_assignment_overrides_the_block():
    model, _, sell = stall()
    last = model.chain.period[2]
    last.room = pyo.Var()
    model.fits = pyo.Constraint(expr=sell <= last.room)
    model.objective.expr -= last.room
    assert_optimum(model, 80 - 12)
    scm.assign_periods(last.room, lambda: 1)
    assert_optimum(model, 80 - 20)


@pytest.mark.parametrize("method", ["benders", "extensive", "rolling", "ph", "bundle"])
@pytest.mark.parametrize(("first", "last"), [(1, 2), (2, 4)])
def test_a_model_needs_no_chain(method, first, last):
    model = pyo.ConcreteModel()
    model.wanted = scm.RandomParam(coin(4, 20, period=last))
    model.x = pyo.Var([("buy", first), ("sell", last)], bounds=(0, 30))
    scm.assign_periods(model.x, lambda what, t: t)
    buy, sell = model.x.values()
    model.stock = pyo.Constraint(expr=sell <= buy)
    model.demand = pyo.Constraint(expr=sell <= model.wanted)
    model.cost = pyo.Objective(expr=2 * buy - 10 * sell)
    result = scm.solve(model, method, workers=1, gap=1e-4)
    assert result.policy.periods == last
    assert result.profit == pytest.approx(80 - 24 if method == "rolling" else 80, rel=1e-3)
    assert scm.simulate(result, history={"d": [4]}).profit == pytest.approx(16 if method == "rolling" else 0, abs=0.1)


def test_a_draw_past_the_latest_period_is_named():
    model = pyo.ConcreteModel()
    model.x, model.bonus = pyo.Var(bounds=(0, 1)), scm.RandomParam(coin(0, 1, period=3))
    model.gain = pyo.Objective(expr=model.x + model.bonus)
    with pytest.raises(scm.ModelError, match=r"no SupplyChainBlock.*assign_periods"):
        scm.solve(model, workers=1)
    scm.assign_periods(model.x, lambda: 2)
    with pytest.raises(scm.ModelError, match="gain uses a random variable of period 3"):
        scm.solve(model, workers=1)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda t: t - 1, r"period of sold\[1\] must be a whole number"),
        (lambda t: [1, 1.5][t - 1], r"period of sold\[2\] must be a whole number"),
        (lambda t: None, r"period of sold\[1\]"),
        (lambda t: {1: 1}[t], r"period of sold\[2\] failed: KeyError"),
        (lambda model, t: t, r"period of sold\[1\] failed: TypeError"),
        (lambda t: t + 1, r"sold\[2\] is decided in period 3, but the last period is 2"),
        (2, "must be a function"),
    ],
)
def test_a_bad_period_names_the_entry(rule, message):
    model = tie(with_books(pyo.Var([1, 2])))
    with pytest.raises(scm.ModelError, match=message):
        scm.assign_periods(model.sold, rule)
        scm.solve(model, workers=1)


def test_only_your_own_variables_take_periods():
    model, buy, _ = stall()
    with pytest.raises(scm.ModelError, match=r"run\[buy\] is a run of the chain"):
        scm.assign_periods(buy.parent_component(), lambda name: 2)
    with pytest.raises(scm.ModelError, match="needs a Pyomo Var"):
        scm.assign_periods(model.objective, lambda: 1)
