import numpy as np
import pandas as pd
import pytest
from forecasts import AHEAD, coverage, generated

import pyomo_scm as scm
from pyomo_scm import processes

WEEKS, T = pd.date_range("2024-01-01", periods=156, freq="7D"), np.arange(156 + 26)


def noise(seed, count=156, spread=0.1):
    return np.random.default_rng(seed).gamma(spread**-2, spread**2, count)


def means(process):
    return processes.sample(process, 4000).mean().to_numpy()


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (100 + 0 * T, "steady level"),
        (100 + 1.5 * T, "trend"),
        (100 + 40 * np.sin(2 * np.pi * T / 52), "season"),
        (100 * 1.005**T * (1 + 0.3 * np.cos(2 * np.pi * T / 52)), "trend, season"),
    ],
)
def test_level_trend_and_season_are_found_in_any_order_of_rows_and_through_gaps(truth, model):
    sales = pd.DataFrame({"a": truth[:156] * noise(1)}, WEEKS).drop(WEEKS[40:47]).sample(frac=1, random_state=0)
    fitted = processes.fit(sales, 26)
    assert fitted.summary.at["a", "model"].endswith(model) and fitted.calendar[0] == "2026-12-28"
    assert means(fitted["a"]) == pytest.approx(truth[156:], rel=0.1)


@pytest.mark.parametrize("kind", ["seasonal", "drifting", "intermittent", "launched", "short", "gappy", "mistyped"])
def test_four_in_five_of_what_came_next_lie_in_the_range(kind):
    held = coverage(generated(kind, 40, seed=7))[:, :AHEAD]
    assert 0.72 <= np.nanmean(held) <= 0.88  # 40 items leave a standard error of about 0.03


def test_odd_series_give_sensible_demand():
    rng = np.random.default_rng(0)
    sales = {"never": 0.0, "fixed": 7.0, "once": [np.nan] * 155 + [50], "rare": 10.0 * (rng.random(156) < 0.2)}
    fitted = processes.fit(pd.DataFrame(sales | {"new": [0] * 130 + [*(80 * noise(2, 26))]}, WEEKS), 4)
    assert fitted["never"] == [0] * 4 and fitted["fixed"] == pytest.approx([7] * 4)
    assert [means(fitted[k])[0] for k in ("once", "new")] == pytest.approx([50, 80], rel=0.1)
    assert (processes.sample(fitted["rare"], 2000) == 0).mean(axis=None) == pytest.approx(0.8, abs=0.08)
    assert not any(processes.can_go_negative(process) for process in fitted.values())


def related():
    rng = np.random.default_rng(3)
    one, two = rng.normal(0, 0.15, (2, 156))
    drift = rng.normal(0, 0.05, 156).cumsum()
    common = {"a": one + drift, "b": one, "c": -one, "d": two, "e": two, "f": 0}
    return pd.DataFrame({k: 100 * np.exp(v + rng.normal(0, 0.08, 156)) for k, v in common.items()}, WEEKS)


def test_items_that_moved_together_do_so_in_the_processes():
    first = processes.sample(processes.fit(related(), 2), 4000)[1].unstack("series").corr()
    assert [first.at[pair] for pair in (("a", "b"), ("b", "c"), ("d", "e"), ("b", "d"), ("b", "f"))] == pytest.approx(
        [0.72, -0.78, 0.78, 0, 0], abs=0.13
    )


def test_a_fitted_chain_is_solved_and_replayed_from_its_demand_alone():
    fitted, chain = processes.fit(related()[["a", "b"]], 4), scm.SupplyChain(4)
    for item, process in fitted.items():
        chain.add_supply(item, cost=1)
        chain.add_demand(item, price=3, quantity=process)
    result = scm.solve(chain, time_limit=10)
    assert result.profit == pytest.approx(2 * sum(means(process).sum() for process in fitted.values()), rel=0.02)
    replayed = scm.simulate(result, demand={"sell_a": [90, 300, 0, 10], "sell_b": [100, 110, 120, 130]})
    assert replayed.profit == pytest.approx(2 * 860)
    assert len(scm.plots.forecast(fitted).axes) == 2


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (pd.DataFrame({"a": [1, "x"]}, WEEKS[:2]), "'a' in 2024-01-08 must be a number, not 'x'"),
        (pd.DataFrame({"a": [1, 2, 3]}, WEEKS[[0, 1, 1]]), "two rows for 2024-01-08"),
        (pd.DataFrame({"a": [1, 2], "b": np.nan}, WEEKS[:2]), "no figures for 'b'"),
        (pd.DataFrame({"a": [1, 2]}, ["low", "high"]), "must hold dates"),
        (pd.DataFrame({"week": WEEKS[:2], "a": [1, 2]}), "column 'week' holds dates"),
        (pd.DataFrame({"week": WEEKS[:2].tz_localize("UTC"), "a": [1, 2]}), "column 'week' holds dates"),
        ([1, 2], "must be a DataFrame"),
    ],
)
def test_a_bad_history_is_named(history, message):
    with pytest.raises(scm.ModelError, match=message):
        processes.fit(history, 2)


@pytest.mark.parametrize("shape", ["rows", "items across", "periods across", "days"])
def test_the_history_table_gives_what_fit_does(shape):
    sales = related()[["a", "b"]].iloc[-40:].round() * 7
    days = sales.reindex(pd.date_range(sales.index[0], periods=280), method="ffill") / 7
    history = {
        "rows": sales.rename_axis("Week").reset_index().melt("Week", var_name="SKU", value_name="Sales")[::-1],
        "items across": sales,
        "periods across": sales.T.rename_axis("item"),
        "days": days,
    }[shape]
    tables = {
        "settings": [{"setting": "period_length", "value": "week"}],
        "productions": [{"name": f"buy {k}", "output": k} for k in "ab"],
        "demand": [{"item": k, "price": 2} for k in "ab"],
    }
    chain, fitted = scm.from_frames(periods=3, history=history, **tables), processes.fit(sales, 3)
    assert list(chain.calendar) == fitted.calendar
    for item in "ab":
        assert means(chain.productions[f"sell_{item}"].capacity) == pytest.approx(means(fitted[item]))
