from financed import financed

import pyomo_scm as scm


def test_no_policy_that_lost_is_listed_with_more_profit_than_the_winner():
    """The first estimate here, on few paths, is above the optimum."""
    result = scm.solve(financed("net", 12, decide="before_demand"), iteration_limit=8, paths=64, workers=1)
    winner, *losers = result.details["policies"]
    assert winner["won"] and len(losers) > 1
    assert all(each["profit"] <= winner["profit"] for each in losers)
    assert min(each["profit"] for each in losers) < winner["profit"]
