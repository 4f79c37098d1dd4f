import pytest

import pyomo_scm as scm

HOURS = {"name": "bench", "output": "hour", "capacity": 40}


def shop(centre=HOURS, sold=(), **tables):
    return scm.from_frames(
        periods=2,
        productions=[centre, {"name": "make", "output": "stool"}],
        inputs=[{"production": "make", "item": "hour", "quantity": 2}],
        demand=[{"item": item, "price": 9, "quantity": 5} for item in ("stool", *sold)],
        **tables,
    )


@pytest.mark.filterwarnings("error")
def test_a_work_centre_is_a_resource():
    assert shop().productions["bench"].kind == "resource"


def test_one_with_a_cost_gets_a_note():
    with pytest.warns(scm.ScmWarning, match="row 1: 'bench' is taken for a work centre"):
        assert shop(HOURS | {"cost": 1}).productions["bench"].kind == "resource"


@pytest.mark.parametrize(
    "change",
    [
        {"centre": HOURS | {"kind": "supply"}},
        {"centre": HOURS | {"lag": 1}},
        {"centre": HOURS | {"capacity": None}},
        {"centre": HOURS | {"multiple": 8}},
        {"sold": ["hour"]},
        {"stock": [{"item": "hour", "storage_cost": 0}]},
        {"stock": [{"item": "hour", "opening": 3}]},
        {"settings": [{"setting": "version", "value": 2}]},
    ],
)
def test_any_other_supply_stays_one_when_it_is_read_and_written(change):
    chain = shop(**change)
    assert chain.productions["bench"].kind == "supply"
    assert scm.from_frames(**scm.to_frames(chain)).productions["bench"].kind == "supply"
