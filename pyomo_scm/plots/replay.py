"""The picture of a backtest."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pyomo_scm.errors import ModelError
from pyomo_scm.plots.canvas import BLUE, ORANGE, count_along, panels, with_legend
from pyomo_scm.results.backtest import MRP, PLAN, Backtest


def backtest(replayed: Backtest) -> Figure:
    """The cost so far, each period's service and the stock at its end, for the plan and for MRP."""
    if not isinstance(replayed, Backtest):
        raise ModelError(f"Expected the result of backtest, not {type(replayed).__name__}.")
    figure, (cost, service, stock) = panels(3)
    figure.set_size_inches(11, 3.9)
    # Where customers wait, the fill rate hides the shortages that they wait through.
    waits = replayed.periods["on_time"].sum() < replayed.periods["sales"].sum() * (1 - 1e-9)
    for name, colour, dashes in ((PLAN, BLUE, "-"), (MRP, ORANGE, "--")):
        own = replayed.periods[replayed.periods["policy"] == name]
        lines = (own["cost"].cumsum(), own["on_time_rate" if waits else "fill_rate"], own["stock"])
        for ax, values in zip((cost, service, stock), lines, strict=True):
            ax.plot(range(1, len(own) + 1), values, dashes, color=colour, label=name, marker="o", markersize=3)
    titles = ("Cost so far", "Demand served on time" if waits else "Fill rate", "Stock, at cost")
    for ax, title in zip((cost, service, stock), titles, strict=True):
        ax.set_title(title, loc="left", fontsize=10)
        count_along(ax, "", own["period"].tolist())
    service.yaxis.set_major_formatter(PercentFormatter(1))
    service.set_ylim(min(service.get_ylim()[0], 0.9), 1.005)
    for ax in (cost, stock):
        ax.set_ylim(bottom=min(0.0, ax.dataLim.ymin))
    return with_legend(figure, "The plan and MRP on the real demand")
