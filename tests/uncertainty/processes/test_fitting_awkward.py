"""Launches, gaps, typing errors and calendars."""

import numpy as np
import pandas as pd
import pytest

import pyomo_scm as scm
from pyomo_scm import processes

pytestmark = pytest.mark.filterwarnings("error")


def around(level, count, seed=0, spread=0.1):
    return level * np.random.default_rng(seed).gamma(spread**-2, spread**2, count)


def history(*parts, freq="7D"):
    sales = np.concatenate(parts, dtype=float)
    return pd.DataFrame({"a": sales}, pd.date_range("2021-03-01", periods=len(sales), freq=freq))


def paths(sales, periods=12, **options):
    return processes.sample(processes.fit(sales, periods, **options)["a"], 2000, seed=0).to_numpy()


@pytest.mark.parametrize("before", [0, 30])
@pytest.mark.parametrize("freq", ["7D", "MS"])
def test_a_launch_that_has_levelled_off_stays_there(before, freq):
    ramp = around(800, 18, spread=0.03) / (1 + np.exp(5 - 0.55 * np.arange(18)))
    assert paths(history(np.zeros(before), ramp, freq=freq)).mean(axis=0) == pytest.approx(800, rel=0.2)


def test_growth_is_not_compounded():
    sales = 10 * 1.3 ** np.arange(16)
    assert sales[-1] < paths(history(sales), 26)[:, -1].mean() < 10 * sales[-1]  # compounded, it would be 900 times


def test_a_trend_does_not_run_away_in_a_gap_at_the_end():
    sales = history(around(np.linspace(100, 200, 60), 60), np.full(200, np.nan))
    assert 180 < paths(sales).mean() < 400


def test_sales_before_a_very_long_gap_still_count():
    assert paths(history(around(60, 30), np.full(900, np.nan), freq="D")).mean() == pytest.approx(60, rel=0.15)


def test_weeks_out_of_stock_are_not_demand():
    drawn = paths(history(around(60, 50), np.zeros(8), around(60, 3, seed=1)))
    assert drawn.mean() == pytest.approx(60, rel=0.1) and drawn.min() > 0


def test_an_item_that_stopped_selling_is_not_forecast_at_its_old_level():
    assert paths(history(around(60, 50), np.zeros(20))).mean() < 6


def test_zeros_out_of_season_do_not_come_in_season():
    drawn = paths(history(np.where(np.arange(160) % 52 < 20, around(100, 160), 0)), 30)
    assert (drawn[:, :10] == 0).mean() < 0.1 and drawn[:, :10].mean() == pytest.approx(100, rel=0.15)
    assert drawn[:, 20:].mean() < 5


def test_one_sale_makes_no_season():
    fitted = processes.fit(history(np.zeros(30), [61], np.zeros(30)), 1)
    assert fitted.summary.loc["a", ["model", "next_mean"]].tolist() == ["steady level, intermittent", pytest.approx(1)]


@pytest.mark.parametrize("row", [10, -1])
def test_a_mistyped_figure_is_named_and_left_out(row):
    sales = history(around(60, 40))
    sales.iloc[row] = 6000
    with pytest.warns(scm.ScmWarning, match=f"6,000 of 'a' in {sales.index[row]:%Y-%m-%d}"):
        assert paths(sales).mean() == pytest.approx(60, rel=0.1)


def test_a_peak_that_comes_each_year_is_not_taken_for_a_typing_error():
    drawn = paths(history(around(np.where(np.arange(36) % 12 == 2, 900, 30), 36), freq="MS"), 4)
    assert drawn.mean(axis=0) == pytest.approx([30, 30, 900, 30], rel=0.2)


@pytest.mark.parametrize("year", [2012, 2051])
@pytest.mark.parametrize("freq", ["D", "7D", "MS"])
def test_a_mistyped_year_is_named_and_moves_nothing(year, freq):
    sales = history(around(60, 40), freq=freq)
    wrong = sales.index[7].replace(year=year)
    with pytest.warns(scm.ScmWarning, match=f"far from the others.*{wrong:%Y-%m-%d}"):
        fitted = processes.fit(sales.rename({sales.index[7]: wrong}), 3)
    right = processes.fit(sales.drop(sales.index[7]), 3)
    assert fitted.calendar == right.calendar and fitted.summary.equals(right.summary)


def test_a_long_gap_with_sales_after_it_is_no_mistyped_year():
    sales = history(around(60, 100))
    assert processes.fit(sales.drop(sales.index[30:95]), 1).calendar == processes.fit(sales, 1).calendar


def test_a_yearly_peak_keeps_its_date_over_years_of_weeks():
    weeks = pd.date_range(end="2027-08-30", periods=8 * 52, freq="7D")
    truth = 50 + 200 * np.exp(-(((weeks.day_of_year.to_numpy() - 200) / 11) ** 2))
    sales = pd.DataFrame({"a": around(truth, len(weeks), spread=0.05)}, weeks).iloc[:-12]
    assert paths(sales).mean(axis=0) == pytest.approx(truth[-12:], rel=0.1)
    assert paths(sales, season=52).mean(axis=0) != pytest.approx(truth[-12:], rel=0.1)


def test_a_season_need_not_be_a_whole_number_of_periods():
    truth = 100 + 40 * np.sin(2 * np.pi * np.arange(92) / 6.5)
    drawn = paths(history(around(truth[:80], 80, spread=0.03)), season=6.5)
    assert drawn.mean(axis=0) == pytest.approx(truth[80:], rel=0.05)


def test_ranges_allow_for_error_in_what_was_fitted():
    sales = around(100, 5)
    few, many = (np.ptp(np.quantile(paths(history(np.tile(sales, times))), [0.1, 0.9])) for times in (1, 20))
    assert few > 1.2 * many


@pytest.mark.parametrize(
    ("index", "following"),
    [
        ([100 * year + month for year in (2025, 2026) for month in range(1, 13)], ["202701", "202702"]),
        (pd.date_range("2025-01-01", periods=24, freq="BME"), ["2027-01", "2027-02"]),
    ],
)
def test_months_are_known_by_other_labels(index, following):
    fitted = processes.fit(pd.DataFrame({"a": around(np.tile([200, 100, 50, 100], 6), 24)}, index), 2)
    assert fitted.calendar == following and "season" in fitted.summary.at["a", "model"]
