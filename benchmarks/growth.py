"""Time and memory to a 5% gap as periods and items grow to ten times the usual size."""

import argparse

import numpy as np
from willems import apart, header, measure, row

import pyomo_scm as scm


def generated(products, periods, seed=0):
    """Five items a product: itself, three parts of its own, and a part that it shares with two others."""
    rng, chain = np.random.default_rng(seed), scm.SupplyChain(periods)
    value = {}
    for k in range(4 * products):
        value[f"part{k}"] = rng.uniform(1, 10)
        chain.add_supply(f"part{k}", cost=value[f"part{k}"], lag=int(rng.integers(0, 3)))
    for k in range(products):
        parts = {f"part{4 * k + n}" for n in (1, 2, 3)} | {f"part{4 * ((k + n) % products)}" for n in range(3)}
        item, inputs = f"product{k}", dict.fromkeys(sorted(parts), 1)
        value[item] = 5 + sum(value[part] for part in inputs)
        chain.add_production(f"make{k}", inputs=inputs, output=item, cost=5, lag=1)
        level, mean, demand = 1.0, rng.uniform(50, 200), {}
        for t in range(4, periods + 1):
            level = 0.2 + 0.8 * level * scm.Discrete([0.85, 1, 1.15], period=t, name=f"trend{k}_{t}")
            demand[t] = mean * level * scm.Discrete([0.6, 0.9, 1.1, 1.4], period=t, name=f"noise{k}_{t}")
        chain.add_demand(item, price=value[item] / 0.6, quantity=demand)
    for item in value:
        chain.add_storage(item, cost=0.05 * value[item])
    return chain


def solve(products, periods, seconds):
    return measure(generated(products, periods), gap=0.05, time_limit=seconds)


def main():
    made = argparse.ArgumentParser(description=__doc__)
    made.add_argument("--seconds", type=float, default=60.0)
    seconds = made.parse_args().seconds
    header("items", "periods", "states", "gap", "seconds", "times the first", "peak MB")
    first = None
    for products, periods in [(5, 12), (5, 40), (5, 120), (15, 12), (50, 12)]:
        run = apart(solve, products, periods, seconds)
        first = first or run["seconds"]
        row(
            5 * products,
            periods,
            run["states"],
            run.gap,
            f"{run['seconds']:.1f}",
            f"{run['seconds'] / first:.1f}",
            run.megabytes,
        )


if __name__ == "__main__":
    main()
