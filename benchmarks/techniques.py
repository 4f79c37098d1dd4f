"""The gap plus its interval after a fixed time, with each technique switched off in turn."""

import contextlib
import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from unittest import mock

from all_chains import constrained
from willems import header, measure, parser, read, row

from pyomo_scm.methods.coordinator import registry
from pyomo_scm.running.team import usable_cores

CASES = {"narrow": 5, "wide": 10, "constrained": 7, "long": 3, "branched": 8, "in parts": 29}
USUAL = list(CASES)[:4]


def without(kinds, name):
    return [kind for kind in kinds if kind.__name__ != name]


# An option, or a name under `pyomo_scm.methods` to replace.
SWITCHES = {
    "all on": {},
    "no reduction": {"reduce": False},
    "HiGHS stages": {"engine": "highs"},
    "no stabilisation": {"stabilise": False},
    "no floor": {"floor": False},
    "no cut retirement": {"retire": "never"},
    "no clusters": {"coordinator.registry.RELAXATIONS": without(registry.RELAXATIONS, "clusterings")},
    "no pooling": {"coordinator.sampled_part.narrowest": lambda part: part},
    "no plans for relaxations": {"relaxations.relaxation.find_network": lambda part: None},
    "no stage window": {"benders.window._LEAST_WINDOW": 10**6},
    "no decorrelation": {"benders.sample._MOST_DECORRELATED": 0},
    "no adaptive radius": {"benders.trust_region._WIDENING": 1.0},
    "no small first iterations": {"benders.trainer._FIRST_PATHS": 64},
    "no blends": {"coordinator.registry.PROPOSERS": without(registry.PROPOSERS, "Blends")},
    "no corrections": {"learning.rounds._MOST_WEIGHTS": 0},
    "no minor parts": {"coordinator.method._MINOR_SHARE": 0.0},
    "no turns by gap": {"coordinator.parts._LEAST_SHARE": 1.0},
}


@cache
def chain_of(workbook, case):
    chain = read(workbook, CASES[case])
    return constrained(chain) if case == "constrained" else chain


def gap(workbook, case, switch, seed, seconds, workers):
    options = {"gap": 0.0, "time_limit": seconds, "seed": seed, "workers": workers}
    with contextlib.ExitStack() as patches:
        for name, value in SWITCHES[switch].items():
            if "." in name:
                patches.enter_context(mock.patch(f"pyomo_scm.methods.{name}", value))
            else:
                options[name] = value
        run = measure(chain_of(workbook, case), **options)
    return 100 * (run["gap"] + run["profit_error"] / abs(run["bound"]))


def main():
    made = parser(__doc__, chains=None, seconds=10.0)
    made.add_argument("--cases", nargs="+", choices=CASES, default=USUAL)
    made.add_argument("--switches", nargs="+", choices=SWITCHES, default=list(SWITCHES))
    made.add_argument("--seeds", type=int, default=3)
    made.add_argument("--workers", type=int, default=1, help="threads of each run; the other cores take other runs")
    given = made.parse_args()
    header("", *given.cases)
    with ProcessPoolExecutor(max(usable_cores() // given.workers, 1), multiprocessing.get_context("spawn")) as pool:
        runs = {
            switch: [
                [
                    pool.submit(gap, given.workbook, case, switch, k, given.seconds, given.workers)
                    for k in range(given.seeds)
                ]
                for case in given.cases
            ]
            for switch in given.switches
        }
        for switch, cases in runs.items():
            found = [[run.result() for run in seeds] for seeds in cases]
            row(switch, *(f"{statistics.mean(gaps):.2f} ± {(max(gaps) - min(gaps)) / 2:.2f}" for gaps in found))


if __name__ == "__main__":
    main()
