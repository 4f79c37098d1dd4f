"""Two small chains for the tests of simulation, pictures and reports."""

import pyomo_scm as scm


def shop(outcomes=(10, 20, 30), item="paper"):
    """A newsvendor who buys at 1 and sells at 5."""
    chain = scm.SupplyChain(2)
    chain.add_supply(item, cost=1, lag=1, name=f"buy_{item}" if item == "paper" else item)
    chain.add_demand(item, price=5, quantity={2: scm.Discrete(outcomes, period=2, name="demand")})
    return chain


def workshop(periods=4):
    """Assembly with a capacity, two lags, and demand that depends on its history."""
    level = [100]
    for t in range(2, periods + 1):
        level.append(level[-1] * scm.Discrete([0.7, 1.3], period=t, name=f"growth{t}"))
    chain = scm.SupplyChain(periods)
    chain.add_opening_stock("frame", 150)
    chain.add_supply("frame", cost=40, lag=2)
    chain.add_production("assemble", inputs={"frame": 1}, output="bike", cost=25, lag=1, capacity=120)
    chain.add_storage("frame", cost=0.5)
    chain.add_storage("bike", cost=1.5)
    chain.add_demand("bike", price=200, quantity=level)
    return chain
