import datetime

import pandas as pd
import pytest

import pyomo_scm as scm
from pyomo_scm.calendars.labels import label_of, relabelled

WEEKS = ["W52", "W01", "W02"]


@pytest.mark.parametrize(
    ("calendar", "following"),
    [
        ("W51 W52", "W01"),
        ("W52 W53", "W01"),
        ("2026-W52 2026-W53", "2027-W01"),
        ("2027-W51 2027-W52", "2028-W01"),
        ("Q3/2027 Q4/2027", "Q1/2028"),
        ("P8 P9", "P10"),
        ("2027-01-31 2027-02-28 2027-03-31", "2027-04-30"),
        ("2027-11 2027-12", "2028-01"),
        ("2027-12-20 2027-12-27", "2028-01-03"),
        ("2027-01-07 2027-01-08 2027-01-11 2027-01-12 2027-01-13 2027-01-14 2027-01-15", "2027-01-18"),
        ("20261221 20261228", "20270104"),
        ("202611 202612", "202701"),
        ("202652 202653", "202701"),
        ("202751 202752", "202801"),
        ("2027-51 2027-52", "2028-01"),
        ("51.2027 52.2027", "01.2028"),
        ("202612 202613 202701", "202702"),
        ("Nov Dec", "Jan"),
        ("2029 2030", "2031"),
        ("spring summer", "summer + 1"),
    ],
)
def test_a_calendar_goes_on_past_its_end(calendar, following):
    assert label_of(tuple(calendar.split()), len(calendar.split()) + 1) == following


def test_a_message_gets_labels_but_a_quoted_name_stays():
    assert relabelled("The cost of 'period 2' in period 2, not period 9.", tuple(WEEKS)) == (
        "The cost of 'period 2' in period W01, not period 9."
    )


def shop(calendar=WEEKS):
    chain = scm.SupplyChain(3, calendar=calendar)
    chain.add_supply("tea", cost=1, lag=1, capacity=8)
    chain.add_demand("tea", price=3, quantity={2: scm.Discrete([4, 12], period=2, name="d"), 3: 5})
    return chain


def test_tables_plots_files_and_errors_use_the_labels(tmp_path):
    scm.solve(shop()).policy.save(tmp_path / "tea.policy")
    policy = scm.load_policy(tmp_path / "tea.policy")
    simulation = scm.simulate(policy, 50, keep_paths=True)
    assert (
        list(simulation.sales.sort_values("period")["period"]) == list(simulation.path_runs["period"].unique()) == WEEKS
    )
    assert [text.get_text() for text in scm.plots.fan(simulation, "sales").axes[0].get_xticklabels()] == WEEKS
    scm.write_results(scm.solve(shop()), tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "orders.csv")["arrives"][0] == "W01"
    assert list(pd.read_csv(tmp_path / "out" / "sales.csv")["period"]) == WEEKS
    run = policy.start()
    rolled = scm.roll_forward(shop(), {}, run.step())
    assert rolled.calendar == ("W01", "W02")
    with pytest.raises(scm.ModelError, match="Period W01 needs a value for 'd'"):
        run.step()
    with pytest.raises(scm.ModelError, match="in period W02 is negative"):
        shop().add_supply("tea", capacity=[1, 1, -1])


@pytest.mark.parametrize("name", ["chain.toml", "chain.xlsx", "chain"])
@pytest.mark.parametrize("calendar", [[datetime.date(2027, k, 1) for k in (1, 2, 3)], ["=peak", "lull", "7"], WEEKS])
def test_files_keep_the_calendar(tmp_path, name, calendar):
    write, read = (scm.write_instance, scm.read_instance) if "toml" in name else (scm.write_tables, scm.read_tables)
    write(shop(calendar), tmp_path / name)
    again = read(tmp_path / name)
    assert again.calendar == tuple(map(str, calendar)) and scm.solve(again).profit == pytest.approx(20)


def test_labels_must_fit_the_periods():
    with pytest.raises(scm.ModelError, match="3 different labels"):
        shop(["a", "a", "b"])
