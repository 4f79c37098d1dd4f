"""How long each method takes under a time limit that it cannot beat, from the call to the result."""

import time

from willems import apart, header, parser, read, row, solve

import pyomo_scm as scm


def cell(workbook, number, method, seconds):
    chain = read(workbook, number)
    solve(read(workbook, 1), time_limit=0.5)  # loads the kernels
    started = time.perf_counter()
    try:
        result = solve(chain, method=method, gap=0.0, time_limit=seconds)
    except scm.ScmError:
        return f"{time.perf_counter() - started:.1f}, refused"
    return f"{time.perf_counter() - started:.1f}" + ", with a note" * any("limit" in note for note in result.notes)


def main():
    made = parser(__doc__, chains=[12, 13, *range(21, 26), *range(27, 39)], seconds=10.0)
    made.add_argument("--methods", nargs="+", default=["benders", "rolling", "ph", "bundle"])
    given = made.parse_args()
    header("method", *(f"chain {number}" for number in given.chains))
    for method in given.methods:
        row(method, *(apart(cell, given.workbook, number, method, given.seconds) for number in given.chains))


if __name__ == "__main__":
    main()
