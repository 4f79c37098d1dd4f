"""The part of profit that no decision affects, period by period."""

from collections.abc import Mapping

import numpy as np

from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.labels import CONSTANT, Label, charge_name
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, evaluate, linear, variables_of


def charges(flat: FlatProgram, offset: float, labels: Mapping[str, Label]) -> list[Quantity]:
    """What each period is charged whatever is decided, such as the goodwill of all its demand, which sales win back."""
    if charge_name(0) in labels:
        return [labels[charge_name(t)].goodwill for t in range(flat.periods)]
    # Older policy files hold only the total: goodwill goes with its demand, and the rest with its latest draw.
    due: list[list[tuple[float, Quantity]]] = [[] for _ in range(flat.periods)]
    rest: list[tuple[float, Quantity]] = [(-1.0, offset)]
    for j in np.flatnonzero(np.isfinite(flat.upper)).tolist():
        name, upper = flat.column_names[j], flat.random_upper.get(j, float(flat.upper[j]))
        label = labels[name]
        if name == CONSTANT:
            rest.append((-1.0, upper))
        elif label.role == "orders" or (label.kind == "demand" and label.part_of is None):
            lost = labels[label.part_of or name].goodwill * upper
            due[flat.column_period[j]].append((1.0, lost))
            rest.append((-1.0, lost))
    other = linear(rest)
    due[other.period - 1 if isinstance(other, Polynomial) else 0].append((1.0, other))
    return [linear(amounts) for amounts in due]


def total(amounts: list[Quantity], seen: Mapping[str, float]) -> float:
    """Their sum on a path. A draw that cancels out of the whole model is never seen, and counts at its mean."""
    values = {v.name: seen[v.name] if v.name in seen else v.mean() for v in variables_of(amounts)}
    return float(sum(evaluate(amounts, values)))
