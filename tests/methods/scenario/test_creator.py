import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from pyomo_scm.methods.scenario.library import import_quietly
from tests import cases, trees


def extensive_profit(creator):
    """By mpi-sppy's own extensive form."""
    model = import_quietly("utils.sputils").create_EF(creator.scenario_names, creator, suppress_warnings=True)
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.EF_Obj)


def test_mpi_sppy_finds_the_published_optima():
    assert extensive_profit(scm.scenario.ScenarioCreator(trees.farmer())) == pytest.approx(trees.FARMER_PROFIT)
    model = cases.as_model(cases.air_conditioners(0.6))
    model.objective.expr -= 800
    assert extensive_profit(scm.scenario.ScenarioCreator(model)) == pytest.approx(471_000)


def test_a_random_first_period():
    chain = trees.uneven_assembly(1)
    creator = scm.scenario.ScenarioCreator(chain)
    assert creator.branching_factors == [2, 6, 2] and not creator.sampled
    assert extensive_profit(creator) == pytest.approx(scm.solve(chain, "extensive", workers=1).profit)


def test_a_scenario_is_in_the_users_names_and_units():
    creator = scm.scenario.ScenarioCreator(cases.air_conditioners(0.6))
    assert creator.node_names == ["ROOT", "ROOT_0", "ROOT_0_0", "ROOT_0_1", "ROOT_1", "ROOT_1_0", "ROOT_1_1"]
    assert creator.outcome("scen2") == {"demand2": 300, "demand3": 100}
    model = creator("scen2")
    assert [model.run[t, "sell_unit"].ub for t in (1, 2, 3)] == pytest.approx([100, 300, 100])
    assert [node.cond_prob for node in model._mpisppy_node_list] == pytest.approx([1, 0.6])
    assert model._mpisppy_probability == pytest.approx(0.24)
    with pytest.raises(scm.ModelError, match="scen0 to scen3"):
        creator("scen4")


def test_a_stock_hub_converges_with_the_rho_setter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    creator = scm.scenario.ScenarioCreator(trees.farmer())
    options = {"solver_name": "highs", "PHIterLimit": 60, "defaultPHrho": 1, "convthresh": 0.01}
    options |= {"verbose": False, "display_progress": False}
    hub = import_quietly("opt.ph").PH(
        options, creator.scenario_names, creator, all_nodenames=creator.node_names, rho_setter=creator.rho_setter
    )
    hub.ph_main()
    planted = [hub.local_scenarios["scen0"].run[1, crop].value for crop in ("wheat", "corn", "beet")]
    assert planted == pytest.approx([170, 80, 250], abs=2)
