"""The exact bound from dummy stages, and the overshoot of fresh-sample cuts with each remedy (dissertation 6.2.3)."""

from willems import apart, header, parser, row, solve_chain


def main():
    made = parser(__doc__, chains=[1], seconds=300.0)
    made.add_argument("--gap", type=float, default=0.01, help="where the exact run stops")
    made.add_argument("--outcomes", type=int, default=10, help="the size of each fresh sample")
    made.add_argument("--iterations", type=int, default=1000)
    made.add_argument("--max-cuts", type=int, default=100)
    arguments = made.parse_args()
    for number in arguments.chains:
        exact = apart(
            solve_chain, arguments.workbook, number, sampling="exact", gap=arguments.gap, time_limit=arguments.seconds
        )
        header("chain", "bound", "kind", "profit", "gap", "seconds")
        row(
            number,
            f"{exact['bound']:,.0f}",
            exact["bound_kind"],
            f"{exact['profit']:,.0f}",
            exact.gap,
            f"{exact['seconds']:.0f}",
        )
        header("retire", "bound less that profit: mean over the last half", "at the end")
        for retire in ("never", "random", "round_robin", "distance"):
            options = {
                "sampling": "fresh",
                "outcomes": arguments.outcomes,
                "retire": retire,
                "max_cuts": arguments.max_cuts,
            }
            options |= {
                "iteration_limit": arguments.iterations,
                "stop": never,
                "forward_paths": 1,
                "paths": 256,
                "time_limit": None,
            }
            bounds = apart(solve_chain, arguments.workbook, number, **options).history.bound / exact["profit"] - 1
            row(retire, f"{bounds[len(bounds) // 2 :].mean():+.2%}", f"{bounds.iloc[-1]:+.2%}")


def never(snapshot):
    return False


if __name__ == "__main__":
    main()
