"""Whether a policy was solved for a chain. Compiling the chain again would tell, but takes seconds on a large one."""

import math
import warnings
from collections.abc import Iterator

from pyomo_scm.calendars.labels import label_of
from pyomo_scm.chain.reading import demands, lead_times
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import ModelError, ScmWarning
from pyomo_scm.results.policy import Policy
from pyomo_scm.uncertainty.history import means


def check_policy(chain: SupplyChain, policy: Policy) -> bool:
    """Whether it was solved for these very figures. One for another chain or week is an error."""
    if (chain.calendar, chain.periods) != (policy.calendar, policy.periods):
        spans = (f"{label_of(each.calendar, 1)} to {label_of(each.calendar, each.periods)}" for each in (policy, chain))
        raise ModelError(
            "The policy is for the periods {}, but the chain has {}. Solve the chain again.".format(*spans)
        )
    labels = policy._flat_policy.labels
    shown = {name for name, label in labels.items() if not label.hidden and label.kind != "variable"}
    if differing := sorted((chain.productions.keys() - labels.keys()) | (shown - chain.productions.keys()), key=len):
        raise ModelError(f"The policy is for another chain: only one of them has {differing[0]!r}. Solve it again.")
    if change := next(_changes(chain, policy), None):
        message = f"The chain's figures have changed since the policy was solved for it, such as {change}."
        warnings.warn(message, ScmWarning, stacklevel=3)
    return change is None


def _changes(chain: SupplyChain, policy: Policy) -> Iterator[str]:
    """Among the figures that the policy's program holds as the chain gives them."""
    flat, labels = policy._flat_policy.flat, policy._flat_policy.labels
    if (chain.decide == "before_demand") != (flat.timing is not None) and chain.random_variables:
        yield "the setting decide"
    columns = {key: j for j, key in enumerate(zip(flat.column_names, flat.column_period.tolist(), strict=True))}
    rows = {name: i for i, name in enumerate(flat.row_names) if flat.row_period[i] == 0}
    first, lags = flat.matrix[: max(rows.values(), default=-1) + 1].todok(), lead_times(chain.productions.values())
    with_goodwill = {each.name for each in demands(chain.productions.values()) if each.goodwill}
    for name, p in chain.productions.items():
        if labels[name].lags not in (None, lags[name]):
            yield f"the lead time of {name!r}"
        for item, quantities in p.inputs.items() if (name, 0) in columns and p.lag else ():
            if item in rows and _differ(-first[rows[item], columns[name, 0]], means(quantities[:1])[0]):
                yield f"the inputs of {name!r}"
        for t, (cost, limit) in enumerate(zip(means(p.cost), means(p.capacity), strict=True)):
            if (j := columns.get((name, t))) is None:
                continue
            # Output after the horizon may earn a closing value, and lots and firm orders have bounds of their own.
            is_plain = t + p.lag < chain.periods and with_goodwill.isdisjoint((name, p.part_of))
            if is_plain and _differ(-flat.profit[j], cost * chain.discount**t):
                yield f"the cost or price of {name!r}"
            if not p.lot and (p.part_of or name) not in chain.frozen_windows and _differ(flat.upper[j], limit):
                yield f"the quantity or capacity of {name!r}"
        for t, order in enumerate(chain.frozen_windows.get(name, ())):
            if (name, t) in columns and _differ(flat.upper[columns[name, t]], order):
                yield f"the firm orders of {name!r}"


def _differ(stored: float, figure: float) -> bool:
    return not math.isclose(stored, figure, rel_tol=1e-6, abs_tol=1e-9)
