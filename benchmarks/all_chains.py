"""Every Willems chain, and three with binding capacities and second sources, against re-planning on the same paths."""

from concurrent.futures import ThreadPoolExecutor

from willems import apart, header, parser, read, row, solve, summary

import pyomo_scm as scm

VARIANTS = [5, 7, 10]


def constrained(chain):
    """Each supply is limited to 90% of its mean-value peak; a second source is a period quicker and 30% dearer.

    Every other production is limited to 110% of its peak.
    """
    peak = scm.leontief.one_pass(chain).runs.max()
    variant = scm.SupplyChain(chain.periods, name=f"{chain.name}, constrained")
    for name, p in chain.productions.items():
        share = {"supply": 0.9, "production": 1.1}.get(p.kind)
        capacity = share * peak[name] if share else p.capacity
        variant.add_production(name, inputs=p.inputs, output=p.output, lag=p.lag, cost=p.cost, capacity=capacity)
        if p.kind == "supply":
            variant.add_supply(p.output, cost=1.3 * p.cost[0], lag=max(p.lag - 1, 0), capacity=0.4 * peak[name])
    return variant


def against_rolling(workbook, number, variant, gap, seconds, comparing, workers):
    chain = read(workbook, number)
    chain = constrained(chain) if variant else chain
    result = solve(chain, gap=gap, time_limit=seconds, workers=workers)
    run = summary(result)
    simulated = scm.simulate(result, 2000, seed=1, against="rolling", time_limit=comparing)
    return run, simulated.gain, simulated.gain_error, simulated.paths


def main():
    made = parser(__doc__, chains=list(range(1, 39)))
    made.add_argument("--gap", type=float, default=None, help="stop at this gap; by default the solver's own 1%%")
    made.add_argument("--variants", type=int, nargs="*", default=VARIANTS)
    made.add_argument("--comparing", type=float, default=3.0, help="seconds for the paired comparison")
    made.add_argument("--together", type=int, default=1, help="chains at once; if several, each has one thread")
    arguments = made.parse_args()
    cases = [*((n, False) for n in arguments.chains), *((n, True) for n in arguments.variants)]
    limits = arguments.gap, arguments.seconds, arguments.comparing, 1 if arguments.together > 1 else None
    with ThreadPoolExecutor(arguments.together) as pool:
        report(cases, pool.map(lambda case: apart(against_rolling, arguments.workbook, *case, *limits), cases))


def report(cases, results):
    header(
        "chain", "states", "bound below mean-value", "gap", "gain over rolling", "paths", "policy", "seconds", "peak MB"
    )
    for (number, variant), (run, gain, error, paths) in zip(cases, results, strict=True):
        bound = run["bound"]
        row(
            f"{number}, constrained" if variant else number,
            run["states"],
            f"{1 - bound / run['mean_value_bound']:.1%}",
            run.gap,
            f"{gain / bound:.1%} ± {error / bound:.1%}",
            paths,
            run["policy"],
            f"{run['seconds']:.0f}",
            run.megabytes,
        )


if __name__ == "__main__":
    main()
