"""How close a short horizon's first orders come to those of a long one, for each share of closing value.

Each case has four copies of an item that start with different stocks. A cell gives the orders' distance from the long
horizon's, and the last period's stock, both as a share of the long horizon's (its stock is that of the same period).
"""

import argparse

import numpy as np

import pyomo_scm as scm

SHORT, LONG, DEMAND = 6, 24, 100
CASES = {
    "plain": {},
    "dear to keep": {"holding": 0.15},
    "thin margin": {"price": 7},
    "minimum": {"lot": {"minimum": 400}},
    "fixed cost": {"lot": {"fixed_cost": 40}},
    "shelf life": {"life": 3, "lag": 1},
    "two stages": {"made": True},
}


def chain_of(periods, share, price=10, holding=0.03, lag=3, lot=None, life=None, made=False):
    chain = scm.SupplyChain(periods, decide="before_demand")
    for k, cover in enumerate((0.5, 1, 1.5, 2)):
        item, bought = f"item {k}", f"part {k}" if made else f"item {k}"
        chain.add_supply(bought, cost=4 if made else 6, lag=lag, name=f"buy {k}")
        if lot:
            chain.add_lot_size(f"buy {k}", **lot)
        if made:
            chain.add_production(f"make {k}", inputs={bought: 1}, output=item, cost=2, lag=1)
            chain.add_storage(bought, cost=holding * 2 / 3)
            chain.add_opening_stock(bought, DEMAND)
        chain.add_storage(item, cost=holding, shelf_life=life)
        chain.add_opening_stock(item, (1 + cover / 2 * (lag > 1) + cover / 2) * DEMAND)
        for t in range(2, lag + 1):
            chain.add_in_transit(bought, DEMAND, arrives=t)
        wanted = scm.processes.independent(periods, name=item, mean=DEMAND, deviation=0.3 * DEMAND)
        chain.add_demand(item, price=price, quantity=wanted)
    if share:
        chain.add_closing_value(share)
    return chain


def measure(chain, seconds):
    result = scm.solve(chain, time_limit=seconds, gap=0, paths=200, progress=False)
    simulation = scm.simulate(result, 300)
    runs, stock = simulation.runs, simulation.stock
    orders = runs[(runs.period == 1) & runs.production.str.startswith("buy")]["mean"].to_numpy()
    return orders, stock[stock.period == SHORT]["mean"].sum()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--shares", type=float, nargs="+", default=[0, 0.5, 0.9, 0.95, 0.98, 0.99, 1])
    parser.add_argument("--seconds", type=float, default=2)
    arguments = parser.parse_args()
    print(f"{'':14}" + "".join(f"{share:>13g}" for share in arguments.shares))
    for name in arguments.cases:
        orders, stock = measure(chain_of(LONG, 0.9, **CASES[name]), 4 * arguments.seconds)
        found = (measure(chain_of(SHORT, share, **CASES[name]), arguments.seconds) for share in arguments.shares)
        cells = (f"{np.abs(own - orders).sum() / orders.sum():>8.0%}{left / stock:>5.0%}" for own, left in found)
        print(f"{name:14}" + "".join(cells), flush=True)
