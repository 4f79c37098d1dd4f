"""Gap against time, beside the textbook method: HiGHS stages, one worker, and every technique off."""

from concurrent.futures import ThreadPoolExecutor

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from willems import TEXTBOOK, apart, header, parser, row, solve_chain

from pyomo_scm import stopping


def main():
    made = parser(__doc__, seconds=120.0)
    made.add_argument("--own-seconds", type=float, default=30.0, help="how long to follow the default options")
    made.add_argument("--together", type=int, default=1, help="textbook runs at once; each needs a core")
    made.add_argument("--plot", default="gap_over_time.png")
    arguments = made.parse_args()

    def textbook(number):
        return apart(solve_chain, arguments.workbook, number, gap=0.0, time_limit=arguments.seconds, **TEXTBOOK)

    with ThreadPoolExecutor(arguments.together) as pool:
        baselines = list(pool.map(textbook, arguments.chains))
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    grid = figure.subplots(-(-len(baselines) // 3), 3, sharex=True, sharey=True, squeeze=False)
    header("chain", f"textbook gap at {arguments.seconds:g} s", "seconds to reach it", "times sooner")
    for number, baseline, axes in zip(arguments.chains, baselines, grid.flat, strict=False):
        run = apart(solve_chain, arguments.workbook, number, gap=0.0, stop=stopping.Seconds(arguments.own_seconds))
        reached = run.history.seconds[run.history.gap <= baseline["gap"]].min()
        row(number, baseline.gap, f"{reached:.1f}", f"{baseline['seconds'] / reached:.0f}")
        for label, history in (("pyomo_scm", run.history.dropna()), ("textbook", baseline.history.dropna())):
            axes.step(history.seconds, history.gap.clip(lower=1e-3), where="post", label=label)
        axes.set(xscale="log", yscale="log", title=f"Chain {number}", ylim=(1e-3, 3), xlim=(0.2, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
        axes.grid(alpha=0.3)
    grid[0, 0].legend()
    figure.supxlabel("seconds")
    figure.supylabel("gap")
    figure.savefig(arguments.plot, dpi=80)


if __name__ == "__main__":
    main()
