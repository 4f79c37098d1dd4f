"""The chain that modellers build."""

from pyomo_scm.chain.network import Network


class SupplyChain(Network):
    """Items joined by productions, over periods 1 to `periods`.

    >>> chain = SupplyChain(periods=2)
    >>> chain.add_supply("paper", cost=1, lag=1)
    <supply 'supply_paper': nothing -> paper, lag 1>
    """
