"""Mutable Params that stand for random quantities, and hold their means."""

from collections.abc import Mapping
from typing import Any

from pyomo.core.base.param import IndexedParam, ScalarParam
from pyomo.environ import Reals

from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Quantity


class RandomParam(ScalarParam):
    """A random quantity for your own rows, bounds and objective terms.

    Ordinary solvers see its mean, and the stochastic methods see the polynomial. Setting another value fixes it.
    """

    def __init__(self, quantity: Quantity, **keywords: Any) -> None:
        mean = means([quantity])[0]
        super().__init__(initialize=mean, mutable=True, within=Reals, **keywords)
        self.random = {None: (quantity, mean)}


class RandomParams(IndexedParam):
    """Many random quantities in one component, each given with its mean."""

    def __init__(self, random: Mapping[Any, tuple[Quantity, float]]) -> None:
        super().__init__(
            list(random), initialize={k: mean for k, (_, mean) in random.items()}, mutable=True, within=Reals
        )
        self.random = dict(random)


def quantity_of(parameter: Any) -> Quantity:
    """The polynomial behind a Param that still holds its mean, or else the Param's value."""
    component, value = parameter.parent_component(), parameter()
    if isinstance(component, RandomParam | RandomParams):
        quantity, mean = component.random[parameter.index()]
        if value == mean:
            return quantity
    return float(value)
