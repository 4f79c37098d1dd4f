"""How often the 80% ranges of `processes.fit` hold what came next, on generated and on public series.

Each series is cut at several points, fitted on what came before, and compared with the 12 periods that follow. Where
demand can equal an end of the range, as 0 does, it counts by the share of that value's chance that lies inside.
"""

import argparse
import time
import zipfile

import numpy as np
import pandas as pd
from willems import header, row

from pyomo_scm import processes

AHEAD = 12
KINDS = ("level", "trend", "season", "wandering", "added noise", "counts", "intermittent", "gappy", "short", "related")


def generated(kind, items=40, weeks=156 + AHEAD, seed=0):
    rng, t = np.random.default_rng([seed, KINDS.index(kind)]), np.arange(weeks)[:, None]
    size, spread = rng.uniform(50, 500, items), rng.uniform(0.1, 0.4, items)
    season = 1 + rng.uniform(0.2, 0.5, items) * np.sin(2 * np.pi * t / 52 + rng.uniform(0, 6, items))
    trend = 1 + rng.uniform(-0.003, 0.01, items) * t
    noise = rng.gamma(spread**-2, spread**2, (weeks, items))
    market = rng.normal(0, 0.15, (weeks, items))[:, np.arange(items) // 4] + rng.normal(0, 0.1, (weeks, items))
    sales = {
        "trend": size * trend * noise,
        "season": size * trend * season * noise,
        "wandering": size * np.exp(rng.normal(0, 0.05, (weeks, items)).cumsum(axis=0)) * noise,
        "added noise": (size * (trend + season - 1 + rng.normal(0, 0.1, (weeks, items)))).clip(0),
        "counts": rng.poisson(size / 30 * season),
        "intermittent": (size / 20 * noise).round() * (rng.random((weeks, items)) < rng.uniform(0.1, 0.6, items)),
        "gappy": np.where(rng.random((weeks, items)) < 0.25, np.nan, size * season * noise),
        "short": np.where(t < weeks - AHEAD - rng.integers(5, 25, items), np.nan, size * noise),
        "related": size * season * np.exp(market),
    }.get(kind, size * noise)
    dates = pd.date_range("2024-01-01", periods=weeks, freq="7D")
    return pd.DataFrame(sales, dates, [f"item {k}" for k in range(items)])


def intel(path):
    """Manary and Willems (2022): each product at each centre, over the weeks in which it was listed."""
    table = pd.read_csv(path).pivot_table("Customer Orders", "Week", ["Distribution Center", "SKU"], "sum")
    return weekly(table.reindex(range(1, table.index.max() + 1)).to_numpy())


def favorita(path, weeks=171):
    """The tensor's own numbers are read, so that nothing is unpickled."""
    with zipfile.ZipFile(path) as file:
        numbers = np.frombuffer(file.read(next(name for name in file.namelist() if name.endswith("data/0"))), "<f4")
    series = numbers.reshape(-1, weeks)
    return weekly(series[np.random.default_rng(0).choice(len(series), 100, replace=False)].T.astype(float))


def weekly(sales):
    return pd.DataFrame(sales, pd.date_range("2013-01-07", periods=len(sales), freq="7D")).rename(columns=str)


def coverage(sales, cut):
    """For each item that is listed at the cut, and each period ahead: whether the range held it."""
    past = sales.iloc[:cut]
    past = past.loc[:, (past.count() >= 5) & past.iloc[-4:].notna().any() & (past > 0).any()]
    forecast, held = processes.fit(past, AHEAD), []
    for name, process in forecast.items():
        paths, came = processes.sample(process, 2000).to_numpy(), sales[name].to_numpy()[cut : cut + AHEAD]
        below, within = (paths < came).mean(axis=0), (paths == came).mean(axis=0) + 1e-9
        inside = ((below + within).clip(0.1, 0.9) - below.clip(0.1, 0.9)) / within
        held.append(np.where(np.isnan(came), np.nan, inside))
    return np.reshape(held, (-1, AHEAD))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--intel", metavar="CSV", help="msom.2020.0933.csv")
    parser.add_argument("--favorita", metavar="PT", help="favorita_21_stores/weekly_sales.pt")
    parser.add_argument("--kinds", nargs="*", default=KINDS)
    parser.add_argument("--items", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    cases = [(kind, generated(kind, given.items, seed=given.seed), [156]) for kind in given.kinds]
    cases += [("Intel", intel(given.intel), range(40, 176, 22))] if given.intel else []
    cases += [("Favorita", favorita(given.favorita), [104, 122, 140, 159])] if given.favorita else []
    header("series", "fits", "held, 1 ahead", "1 to 4", "1 to 12", "seconds a fit")
    for name, sales, cuts in cases:
        started = time.perf_counter()
        held = np.vstack([coverage(sales, cut) for cut in cuts])
        shares = (f"{np.nanmean(held[:, :ahead]):.1%}" for ahead in (1, 4, AHEAD))
        row(name, len(held), *shares, f"{(time.perf_counter() - started) / len(held):.2f}")


if __name__ == "__main__":
    main()
