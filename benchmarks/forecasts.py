"""How often the ranges of `processes.fit` hold what came next, on generated and on public series.

Each series is cut at several points, fitted on what came before, and compared with the 12 periods that follow. Where
demand can equal an end of the range, as 0 does, it counts by the share of that value's chance that lies inside.
Forecasts of whole numbers are rounded.
"""

import argparse
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from willems import header, row

import pyomo_scm as scm
from pyomo_scm import processes

AHEAD, LEAD_TIME = 12, 4
KINDS = (
    *("steady", "trend", "seasonal", "drifting", "intermittent", "promoted", "launched", "short"),
    *("seasonal drifting", "added noise", "counts", "gappy", "mistyped", "related"),
)


def generated(kind, items=40, monthly=False, seed=0):
    """Histories of 2 to 3 years of weeks, or 3 to 5 of months, and then the periods to forecast."""
    rng = np.random.default_rng([seed, KINDS.index(kind), monthly])
    year, past, least = (12, 60, 36) if monthly else (365.25 / 7, 156, 104)
    t, shape = np.arange(past + AHEAD)[:, None], (past + AHEAD, items)

    def each(low, high):
        return rng.uniform(low, high, items)

    size, spread, angle = each(50, 500), each(0.1, 0.4), 2 * np.pi * t / year + each(0, 7)
    season = np.exp(each(0.2, 0.5) * np.sin(angle) + each(0, 0.2) * np.sin(2 * angle + each(0, 7)))
    trend, noise = 1 + each(-0.5, 1.5) * t / past, rng.gamma(spread**-2, spread**2, shape)
    drift = np.exp(rng.normal(0, each(0.02, 0.08), shape).cumsum(axis=0))
    market = rng.normal(0, 0.15, shape)[:, np.arange(items) // 4] + rng.normal(0, 0.1, shape)
    age, ramp = t - past + each(8, 36).round(), each(3, 16)
    sales = {
        "steady": size * noise,
        "trend": size * trend * noise,
        "seasonal": size * season * noise,
        "drifting": size * drift * noise,
        "intermittent": (size / 20 * noise).round() * (rng.random(shape) < each(0.1, 0.6)),
        "promoted": size * noise * np.where(rng.random(shape) < each(0.04, 0.15), each(1.5, 4), 1),
        "launched": (age >= 0) * size * noise / (1 + np.exp(3 - 6 * age.clip(0) / ramp)),
        "short": np.where(t < past - each(5, 25), np.nan, size * noise),
        "seasonal drifting": size * trend * season * drift * noise,
        "added noise": (size * (trend + season - 1 + rng.normal(0, 0.1, shape))).clip(0),
        "counts": rng.poisson(size / 30 * season),
        "gappy": np.where(rng.random(shape) < 0.25, np.nan, size * season * noise),
        "mistyped": size * noise * np.where(t == past - each(1, least).round(), rng.choice([10, 100], items), 1),
        "related": size * season * np.exp(market),
    }[kind]
    dates = pd.date_range("2020-01-06", periods=len(t), freq="MS" if monthly else "7D")
    return pd.DataFrame(np.where(t < each(0, past - least), np.nan, sales), dates).rename(columns="item {}".format)


def intel(path):
    """Manary and Willems (2022): each product at each centre, over the weeks in which it was listed."""
    table = pd.read_csv(path).pivot_table("Customer Orders", "Week", ["Distribution Center", "SKU"], "sum")
    return weekly(table.reindex(range(1, table.index.max() + 1)).to_numpy())


def favorita(path, weeks=171, seed=0):
    """The tensor's own numbers are read, so that nothing is unpickled."""
    with zipfile.ZipFile(path) as file:
        numbers = np.frombuffer(file.read(next(name for name in file.namelist() if name.endswith("data/0"))), "<f4")
    series = numbers.reshape(-1, weeks)
    return weekly(series[np.random.default_rng(seed).choice(len(series), 100, replace=False)].T.astype(float))


def weekly(sales):
    return pd.DataFrame(sales, pd.date_range("2013-01-07", periods=len(sales), freq="7D")).rename(columns=str)


def forecasts(sales, cut):
    """For each item that is listed at the cut: paths of its forecast, and what came."""
    past = sales.iloc[:cut]
    past = past.loc[:, (past.count() >= 5) & past.iloc[-4:].notna().any() & (past > 0).any()]
    with warnings.catch_warnings(action="ignore", category=scm.ScmWarning):
        fitted = processes.fit(past, AHEAD)
    for name, process in fitted.items():
        paths = processes.sample(process, 2000).to_numpy()
        came = np.append(sales[name].to_numpy()[cut:], np.full(AHEAD, np.nan))[:AHEAD]
        yield paths.round() if (past[name].dropna() % 1 == 0).all() else paths, came


def held(paths, came, low=0.1, high=0.9):
    """Whether each figure lay between two quantiles of its paths."""
    below, within = (paths < came).mean(axis=0), (paths == came).mean(axis=0) + 1e-9
    below = below.clip(max=1 - within)
    inside = ((below + within).clip(low, high) - below.clip(low, high)) / within
    return np.where(np.isnan(came), np.nan, inside)


def coverage(sales, cuts=(-AHEAD,)):
    """A row for each fit: whether the 80% range held each period, and whether the lead time's total kept to its 98%."""
    return np.array(
        [
            [*held(paths, came), held(paths[:, :LEAD_TIME].sum(axis=1), came[:LEAD_TIME].sum(), 0, 0.98)]
            for cut in cuts
            for paths, came in forecasts(sales, cut)
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--intel", metavar="CSV", help="msom.2020.0933.csv")
    parser.add_argument("--favorita", metavar="PT", help="favorita_21_stores/weekly_sales.pt")
    parser.add_argument("--sales", metavar="CSV", nargs="*", default=[], help="dates, then a column for each item")
    parser.add_argument("--cuts", type=int, default=24, help="of each such file, from its 26th row on")
    parser.add_argument("--kinds", nargs="*", default=KINDS)
    parser.add_argument("--items", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    cases = [
        (f"{kind}, {'months' if monthly else 'weeks'}", generated(kind, given.items, monthly, given.seed), [-AHEAD])
        for kind in given.kinds
        for monthly in (False, True)
    ]
    cases += [("Intel", intel(given.intel), range(40, 176, 22))] if given.intel else []
    cases += [("Favorita", favorita(given.favorita), range(60, 160, 11))] if given.favorita else []
    for path in given.sales:
        sales = pd.read_csv(path, index_col=0, parse_dates=True)
        cases.append((Path(path).stem, sales, np.unique(np.linspace(26, len(sales) - 1, given.cuts).astype(int))))
    header("series", "fits", "held", "1 ahead", "2 to 4", "5 to 12", f"total of {LEAD_TIME} under its 98%", "ms a fit")
    for name, sales, cuts in cases:
        started = time.perf_counter()
        found = coverage(sales, cuts)
        shares = (f"{np.nanmean(part):.1%}" for part in (found[:, :AHEAD], *np.split(found, [1, 4, AHEAD], axis=1)))
        row(name, len(found), *shares, f"{1000 * (time.perf_counter() - started) / len(found):.0f}")


if __name__ == "__main__":
    main()
