"""Willems chains with other horizons, margins and storage costs than the usual, each with another seed."""

from willems import apart, header, measure, parser, row

import pyomo_scm as scm

SETTINGS = {
    "8 periods": {"periods": 8, "lead": 3},
    "24 periods": {"periods": 24, "lead": 6},
    "margin 20%": {"margin": 0.2},
    "margin 60%": {"margin": 0.6},
    "storage 2% a day": {"storage_rate": 0.02},
}


def cell(workbook, number, setting, seed, seconds):
    run = measure(scm.read_willems(workbook, number, **setting), seed=seed, time_limit=seconds)
    return f"{100 * run['gap']:.2f} ({run['seconds']:.0f} s)"


def main():
    given = parser(__doc__, chains=[5, 10, 18, 33]).parse_args()
    header("setting", "seed", *(f"chain {number}" for number in given.chains))
    for seed, (name, setting) in enumerate(SETTINGS.items(), 1):
        row(name, seed, *(apart(cell, given.workbook, n, setting, seed, given.seconds) for n in given.chains))


if __name__ == "__main__":
    main()
