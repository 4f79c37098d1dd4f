"""The gap with each technique switched off in turn."""

from willems import apart, header, parser, row, solve_chain

SWITCHES = {
    "all on": {},
    "no reduction": {"reduce": False},
    "HiGHS stages": {"engine": "highs"},
    "no floor": {"floor": False},
    "no stabilisation": {"stabilise": False},
    "no clusters": {"decompose": False},
    "no shortcuts": {"shortcuts": False},
    "no cut retirement": {"retire": "never"},
    "one thread": {"workers": 1},
}


def main():
    arguments = parser(__doc__, chains=[5, 7], seconds=10.0).parse_args()
    header("", *(f"chain {number}" for number in arguments.chains))
    for name, options in SWITCHES.items():
        options = options | {"gap": 0.0, "time_limit": arguments.seconds}
        row(name, *(apart(solve_chain, arguments.workbook, number, **options).gap for number in arguments.chains))


if __name__ == "__main__":
    main()
