"""Lost goodwill as a charge on all orders, less a credit for each that is served. Amounts are discounted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_scm.chain.reading import Demand


class Goodwill(NamedTuple):
    """By period. An order that is lost costs the goodwill of the period in which it was placed."""

    charge: list[float]  # for each unit ordered
    credits: dict[str, list[float]]  # by production, for each unit run
    pending: dict[str, list[float]]  # by helper: the charge on an order that it keeps waiting, which is not yet lost


def goodwill_of(demand: Demand, weights: Sequence[float]) -> Goodwill:
    charge, periods = np.multiply(demand.goodwill, weights), np.arange(len(weights))
    if demand.backlog:  # only the orders that still wait at the end are never served
        none = [0.0] * len(weights)
        return Goodwill(none, dict.fromkeys(demand.sales, none) | {demand.backlog: [*none[1:], -charge[-1]]}, {})
    # A sale wins back the most that an open order stands for, and filling any other order gives up the difference.
    by_age = [charge[np.maximum(periods - age, 0)] for age in range(max(len(demand.fills), 1))]
    most = np.max(by_age, axis=0)
    credits = dict.fromkeys(demand.sales, most.tolist())
    credits |= {fill: (own - most).tolist() for fill, own in zip(demand.fills, by_age, strict=False)}
    return Goodwill(charge.tolist(), credits, {k: own.tolist() for k, own in zip(demand.waits, by_age, strict=False)})
