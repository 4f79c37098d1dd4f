import pytest

import pyomo_scm as scm
from pyomo_scm.chain.actuals import Actuals, as_it_was, nearest_runs


def workshop(decide="after_demand", legs=400, per_stool=4):
    """Legs are sold as spares too. Stools come in tens, and tables from 20 up."""
    chain = scm.SupplyChain(3, decide=decide)
    chain.add_in_transit("leg", legs, arrives=1)
    chain.add_storage("leg")
    chain.add_supply("hours", capacity=100)
    for item, uses, lot in (("stool", per_stool, {"multiple": 10}), ("table", 6, {"minimum": 20})):
        chain.add_lot_size(chain.add_production(item, inputs={"leg": uses, "hours": 0.5}, output=item, lag=1), **lot)
        chain.add_demand(item, price=30, quantity=50)
    chain.add_demand("leg", price=3, quantity=1e6)
    return chain


def runs_of(chain, planned, **actuals):
    real, seen = as_it_was(chain, Actuals(**actuals))
    runs = nearest_runs(real, seen, planned, actuals.get("started", {}), ["supply_hours"])
    return [runs[name] for name in ("stool", "table", "sell_leg")]


def test_hours_stretch_to_their_capacity_for_a_stated_run():
    planned = {"stool": 20, "supply_hours": 10}
    assert runs_of(workshop(legs=2000), planned, started={"stool": 150}) == pytest.approx([150, 0, 1400])
    with pytest.raises(scm.ModelError, match=r"only 200 of 'stool', not 210\. There was too little 'hours'"):
        runs_of(workshop(legs=2000), planned, started={"stool": 210})


@pytest.mark.parametrize(
    ("actuals", "expected"),
    [
        ({"delivered": {"leg": 330}}, [50, 21, 4]),  # above the tables' minimum, and in whole tables
        ({"delivered": {"leg": 310}}, [50, 0, 110]),  # too few legs are left for 20 tables
        ({"delivered": {"leg": 190}}, [40, 0, 30]),
        ({"started": {"table": 43}}, [30, 43, 22]),  # 142 legs are left, for 35.5 stools
        ({"started": {"stool": 7}}, [7, 30, 192]),  # what was really done need not be a lot
    ],
)
def test_runs_that_are_cut_back_keep_their_lots(actuals, expected):
    assert runs_of(workshop("before_demand"), {"stool": 50, "table": 30}, **actuals) == pytest.approx(expected)


@pytest.mark.parametrize("per_stool", [4, 40_000])
def test_what_earlier_orders_used_was_not_there_to_be_sold(per_stool):
    chain = workshop("before_demand", 100 * per_stool, per_stool)
    planned = {"stool": 60, "sell_leg": 100 * per_stool}
    assert runs_of(chain, planned, demand={"sell_leg": 1e7}) == pytest.approx([60, 0, 40 * per_stool])
