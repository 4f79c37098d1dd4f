"""Keeps each frozen window at its length, by firming the order of the period that enters it."""

import copy
import math
from dataclasses import replace

from pyomo_scm.calendars.labels import labelling_errors
from pyomo_scm.chain.actuals import FEWEST_WHOLE
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.next_period.closing import Closing
from pyomo_scm.results.policy import Policy


def with_firmed_orders(closing: Closing, chain: SupplyChain, policy: Policy) -> Closing:
    """Each is what the policy would start then, if all after period 1 came out at its mean."""
    entering = {name: len(firm) + 1 for name, firm in chain.frozen_windows.items() if len(firm) < chain.periods}
    if not entering:
        return closing
    run, variables = policy.start(), chain.random_variables
    with labelling_errors(chain.calendar):
        plan = [run.step(closing.seen)]
        for t in range(2, max(entering.values()) + 1):
            plan.append(run.step({v.name: v.mean() for v in variables if v.period == t}))
    firmed = {name: (t, _order(chain, name, plan[t - 1][name])) for name, t in entering.items()}
    rolled = copy.copy(closing.rolled)
    longer = {name: (*rolled.frozen_windows.get(name, ()), order) for name, (_, order) in firmed.items()}
    rolled.frozen_windows = {**rolled.frozen_windows, **longer}
    return replace(closing, rolled=rolled, firmed=firmed)


def _order(chain: SupplyChain, name: str, run: float) -> float:
    lot, run = chain.productions[name].lot, round(max(run, 0.0), 6)
    is_free = run >= FEWEST_WHOLE and not (lot and (lot.multiple or math.floor(run) < lot.minimum))
    return float(math.floor(run)) if is_free else run
