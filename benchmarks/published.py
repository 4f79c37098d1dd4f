"""The policy's cost and the bound, against published optima and dynamic programs, with default options.

A long-run cost is the difference between a long and a short horizon, over their difference in periods, which removes
the start and the end. The short one is solved closely, and whichever of its two figures is less favourable is used.
"""

import argparse
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import dynamic_programs
import inventory
from willems import header, row

import pyomo_scm as scm

LOST_SALES = {
    4: (4.04, 4.40, 4.60, 4.73),
    9: (5.44, 6.09, 6.53, 6.84),
    19: (6.68, 7.66, 8.36, 8.89),
    39: (7.84, 9.11, 10.04, 10.79),
}
SERIAL = {1: (6.89, 8.36, 9.59, 10.68), 4: (8.75, 10.72, 12.40, 13.88)}
TRANSSHIPMENT = {3: (5.7537, 7.2136, 7.7172, 9.6753), 5: (5.2964, 6.6402, 7.1695, 8.9886)}  # for each store
DUAL_SOURCING = {2: (16.77, 19.73, 22.82, 23.07), 3: (16.88, 20.34, 24.30, 24.34)}
PRICES = ([4, 6, 9], [[0.7, 0.25, 0.05], [0.2, 0.6, 0.2], [0.05, 0.25, 0.7]])


class Case(NamedTuple):
    family: str
    label: str
    build: Any  # for a long-run cost, a function of the periods
    cost: Any  # or a function that finds it
    is_long_run: bool = True


def cases():
    for penalty, lead in itertools.product(LOST_SALES, (1, 2, 3, 4)):
        build = partial(inventory.lost_sales, lead=lead, penalty=penalty)
        yield Case("lost sales", f"L={lead}, p={penalty}", build, LOST_SALES[penalty][lead - 1])
    yield Case("Clark-Scarf", "", inventory.clark_scarf, 47.6687)
    for lead, costs in SERIAL.items():
        for penalty, cost in zip((4, 9, 19, 39), costs, strict=True):
            yield Case("serial", f"L={lead}, p={penalty}", partial(inventory.serial, lead=lead, penalty=penalty), cost)
    for count, costs in TRANSSHIPMENT.items():
        for (lead, penalty), cost in zip(itertools.product((2, 6), (4, 9)), costs, strict=True):
            build = partial(inventory.transshipment, count=count, lead=lead, penalty=penalty)
            yield Case("transshipment", f"n={count}, L={lead}, p={penalty}", build, count * cost)
    for lead, costs in DUAL_SOURCING.items():
        for (premium, penalty), cost in zip(((5, 495), (10, 95), (20, 95), (20, 495)), costs, strict=True):
            build = partial(inventory.dual_sourcing, lead=lead, premium=premium, penalty=penalty)
            yield Case("dual sourcing", f"L={lead}, c={premium}, p={penalty}", build, cost)
    yield from (Case(*case, is_long_run=False) for case in finite_cases())


def finite_cases():
    for periods, mean, deviation, penalty, cost, fixed, discount, best in (
        (5, 100, 20, 20, 2, 50, 1, 1558.6946),
        (10, 18, 3, 25, 1, 40, 0.98, 519.3558),
        (10, 18, 3, 25, 1, 0, 0.98, 234.7962),
    ):
        demand = {"mean": mean, "deviation": deviation, "distribution": "normal", "points": None}
        build = partial(inventory.fixed_cost, periods, demand, penalty, cost, discount, fixed_cost=fixed)
        yield "fixed cost", f"T={periods}, K={fixed}", build, best
    yield "Wagner-Whitin", "", inventory.wagner_whitin, 1380
    for lot in ({"multiple": 24}, {"minimum": 45}, {"multiple": 12, "minimum": 24, "fixed_cost": 60}):
        build = partial(inventory.fixed_cost, 12, {"mean": 18, "distribution": "poisson"}, 25, 1, 0.98, **lot)
        label = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in lot.items())
        yield "lots", label, build, partial(dynamic_programs.lots, 12, 18, 25, 1, 0.98, **lot)
    for life, lead, waste in ((2, 1, 7), (2, 2, 10), (3, 1, 10), (3, 2, 7), (4, 1, 7)):
        best = partial(dynamic_programs.perishable, 30, life, lead, waste, *inventory.rounded_gamma())
        yield (
            "perishables",
            f"life {life}, L={lead}, expiry {waste}",
            partial(inventory.perishable, 30, life, lead, waste),
            best,
        )
    for holding in (0.1, 0.5):
        given = (52, *PRICES, holding, 20)
        yield (
            "Markov price",
            f"h={holding}",
            partial(inventory.markov_price, *given),
            partial(dynamic_programs.markov_price, *given),
        )


def measure(case, given):
    options = {"seed": given.seed, "workers": 1 if given.together > 1 else None, "progress": False}
    result = scm.solve(
        case.build(given.long) if case.is_long_run else case.build(), time_limit=given.seconds, **options
    )
    policy, error, bound = -result.profit, result.profit_error, -result.bound
    if case.is_long_run:
        short, periods = (
            scm.solve(case.build(given.short), gap=0.003, time_limit=given.seconds / 8, **options),
            given.long - given.short,
        )
        policy, error, bound = (policy + short.bound) / periods, error / periods, (bound + short.profit) / periods
    best = case.cost() if callable(case.cost) else case.cost
    figures = f"{best:.6g}", f"{policy / best - 1:.2%} ± {error / best:.2%}", f"{1 - bound / best:.2%}"
    return case.family, case.label, *figures, result.details["policy"], f"{result.seconds:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="only the cases whose line has one of these in it")
    parser.add_argument("--long", type=int, default=72)
    parser.add_argument("--short", type=int, default=12)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--together", type=int, default=1, help="runs at once; if several, each has one thread")
    given = parser.parse_args()
    chosen = [case for case in cases() if any(name in f"{case.family} {case.label}" for name in given.names or [""])]
    header("problem", "case", "best cost", "policy above", "bound below", "policy", "seconds")
    with ProcessPoolExecutor(given.together, multiprocessing.get_context("spawn")) as pool:
        for line in pool.map(partial(measure, given=given), chosen):
            row(*line)


if __name__ == "__main__":
    main()
