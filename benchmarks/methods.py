"""Every stochastic method on one assembly chain, as its tree grows from 27 scenarios to 19,683.

    python benchmarks/methods.py [--periods 4 6 8 10] [--time-limit 6] [--gap 0.005]

Each solve has a process of its own and one thread, so the memory is that solve's peak. Losses are against the
extensive form's optimum. Hedging and the bundle method sample a tree that is too large for them, as they do by
default; --true-tree gives them all of it, which they refuse past 4,096 scenarios.
"""

import argparse

from willems import apart, peak_megabytes

import pyomo_scm as scm

METHODS = ["extensive", "benders", "rolling", "ph", "bundle"]


def assembly(periods: int) -> scm.SupplyChain:
    """Three outcomes in every period after the first."""
    level = [100]
    for t in range(2, periods + 1):
        level.append(level[-1] * scm.Discrete([0.8, 1.0, 1.3], [0.3, 0.4, 0.3], period=t, name=f"growth{t}"))
    chain = scm.SupplyChain(periods=periods)
    chain.add_opening_stock("frame", 150)
    chain.add_supply("frame", cost=40, lag=2)
    chain.add_production("assemble", inputs={"frame": 1}, output="bike", cost=25, lag=1, capacity=200)
    chain.add_storage("frame", cost=0.5)
    chain.add_storage("bike", cost=1.5)
    chain.add_demand("bike", price=120, quantity=level)
    return chain


def measure(periods: int, method: str, options: dict) -> dict:
    scm.solve(assembly(3), method, workers=1, progress=False, gap=0.01)  # imports are not timed
    result = scm.solve(assembly(periods), method, workers=1, progress=False, **options)
    return result.to_dict() | {"megabytes": peak_megabytes(), "solved": result.details.get("scenarios")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--periods", type=int, nargs="+", default=[4, 6, 8, 10], help="T gives 3^(T-1) scenarios")
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--time-limit", type=float, default=6, help="seconds for each solve but the extensive form")
    parser.add_argument("--gap", type=float, default=0.005)
    parser.add_argument("--optimiser", default="proximal", help="of the bundle method")
    parser.add_argument("--true-tree", action="store_true")
    arguments = parser.parse_args()
    print("| scenarios | method | scenarios solved | status | bound over optimum | profit under optimum ", end="")
    print("| seconds | times extensive | MB |\n|---:|---|---:|---|---:|---:|---:|---:|---:|")
    for periods in arguments.periods:
        scenarios, exact = 3 ** (periods - 1), apart(measure, periods, "extensive", {"time_limit": None})
        for method in arguments.methods:
            options = {"time_limit": arguments.time_limit, "gap": arguments.gap}
            options |= {"optimiser": arguments.optimiser} if method == "bundle" else {}
            options |= {"scenarios": scenarios} if arguments.true_tree and method in ("ph", "bundle") else {}
            try:
                row, best = (
                    exact if method == "extensive" else apart(measure, periods, method, options),
                    exact["profit"],
                )
            except scm.TreeTooLargeError:
                print(f"| {scenarios:,} | {method} | | too large | | | | | |", flush=True)
                continue
            bound = f"{row['bound'] / best - 1:.2%}" + " (sampled)" * (row["bound_kind"] == "sampled")
            loss = f"{1 - row['profit'] / best:.2%}" + f" ± {row['profit_error'] / best:.2%}" * (row["paths"] > 0)
            cells = [
                f"{scenarios:,}",
                method,
                f"{row['solved']:,}" if row["solved"] else "",
                row["status"],
                bound,
                loss,
            ]
            cells += [f"{row['seconds']:.2f}", f"{row['seconds'] / exact['seconds']:.1f}", f"{row['megabytes']:.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
