"""The chain that modellers build."""

import copy
from typing import Self

from pyomo_scm.chain.commitment import Commitment
from pyomo_scm.chain.making import Making
from pyomo_scm.chain.moving import Moving
from pyomo_scm.chain.planning import Planning
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.risks import Risks


class SupplyChain(Moving, Commitment, Making, Risks, Planning):
    """Items joined by productions, over periods 1 to `periods`. docs/constructs.md shows each `add_` method.

    >>> chain = SupplyChain(periods=2)
    >>> chain.add_supply("paper", cost=1, lag=1)
    <supply 'supply_paper': nothing -> paper, lag 1>
    """

    def with_unit_lags(self) -> Self:
        """A copy with the same optimum, whose longer lags are hidden steps of one period (dissertation 2.2).

        The solvers take any lag as it is, and are faster so. A production that carries its own input, or has
        by-products, keeps its lag.
        """
        twin = copy.copy(self)
        twin._productions = dict(self._productions)
        for production in self._productions.values():
            if (
                production.lag > 1
                and production.output is not None
                and not (production.carries or production.by_products)
            ):
                twin._split_lag(production)
        return twin

    def _split_lag(self, production: Production) -> None:
        steps = min(production.lag, self.periods + 1)
        places = [*(f"{production.name} (under way {k})" for k in range(1, steps)), production.output]
        self._change(production, output=places[0], output_quantity=(1.0,) * self.periods, lag=1)
        for k in range(1, steps):
            # The output quantity is seen on arrival, so it goes on the last step.
            quantity = [*[0.0] * k, *production.output_quantity][: self.periods] if k == steps - 1 else 1
            recipe = {"inputs": {places[k - 1]: 1}, "output": places[k], "output_quantity": quantity, "lag": 1}
            self._helper(production, "unit_lag", f"step {k + 1}", **recipe)

    def _repr_html_(self) -> str:
        from pyomo_scm.chain.notebook import chain_html

        return chain_html(self)
