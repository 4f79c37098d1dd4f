import collections
import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from sheets import save

import pyomo_scm as scm

WEEKS = [datetime.date(2027, 1, 4) + datetime.timedelta(7 * k) for k in range(-60, 9)]
PAST, AHEAD = WEEKS[:60], WEEKS[60:]
DAIRY = {
    "settings": [["setting", "value"], ["periods", 5]],
    "productions": [["name", "output", "Lead time (days)", "cost", "Vendor no"], ["buy", "depot", 14, 2, 4711]],
    "transfers": [["item", "to", "lag", "cost"], ["depot", "shop", 1, 0.3]],
    "demand": [
        ["item", "price", "service_time", "backorder_cost", "deviation", *AHEAD],
        ["shop", 7, 2, 0.2, 15, 50, 60, 90, 50, 40, 50, 60, 50, 50],
    ],
    "stock": [
        ["item", "opening", "storage_cost", "shelf_life", "in_transit", "arrives"],
        ["depot", 70, 0.05, 4, 55, AHEAD[1]],
        ["shop", 60, 0.1, 4],
    ],
    "Phone list": [["Who", "Number"], ["Yard", 12]],
}


def quietly(path):
    with warnings.catch_warnings(action="ignore"):
        return scm.read_tables(path)


def best(chain):
    """On means, which needs no sample."""
    return scm.solve(chain, "rolling", paths=2, workers=1).bound


def test_four_weeks_agree_with_a_ledger_that_is_kept_apart(folder, command):
    path, rng = save(DAIRY, folder, "ods"), np.random.default_rng(5)
    stock = {"depot": [70, 0, 0, 0], "shop": [60, 0, 0, 0]}  # by age
    due, orders = collections.defaultdict(float, {("depot", 1, 0): 55}), [0, 0, 0]  # by place, week and age; by wait

    def take(place, amount):
        taken = [0] * 4
        for age in reversed(range(4)):
            taken[age] = min(amount - sum(taken), stock[place][age])
            stock[place][age] -= taken[age]
        return taken

    for week, wanted in enumerate([95, 20, 130, 10]):
        for place, age in ((place, age) for place in stock for age in range(4)):
            stock[place][age] += due.pop((place, week, age), 0)
        late = 15 * (week == 1)
        stock["depot"][0] -= late
        due["depot", week + 1, 0] += late
        bought, moved = int(rng.integers(40, 70)), min(sum(stock["depot"][:3]), 45)
        orders[0] = wanted
        sold = min(sum(orders), sum(stock["shop"]))
        take("shop", sold)
        for age, amount in enumerate(take("depot", moved)[:3]):
            due["shop", week + 1, age + 1] += amount
        due["depot", week + 2, 0] += bought
        kept = np.diff(np.minimum(np.cumsum(orders), sum(orders) - sold), prepend=0)  # the oldest are served first
        orders, stock = [0, *kept[:2]], {place: [0, *ages[:3]] for place, ages in stock.items()}
        count = max(sum(stock["depot"]) - 3, 0)
        take("depot", sum(stock["depot"]) - count)

        rows = f"buy,,{bought},,\ntransfer_depot_to_shop,,{moved},,\n"
        rows += f"shop,{wanted},,,\ndepot,,,{'40' if late else ''},{count}\n"
        (folder / "actual.csv").write_text("name,demand,started,delivered,counted\n" + rows)
        before = path.read_bytes()
        command(f"solve {path.name} --method rolling --option paths=2 --save-policy week.policy")
        assert "spells" not in command(f"next {path.name} week.policy actual.csv --keep-horizon").err
        assert path.read_bytes() == before
        chain = quietly(path := folder / f"chain_{AHEAD[week + 1]}.xlsx")
        assert chain.calendar == tuple(map(str, AHEAD[week + 1 : week + 6]))
        found = collections.Counter()
        for p in (p for p in chain.productions.values() if p.kind == "stock"):
            found.update({(p.output, week + 1 + t): amount for t, amount in enumerate(p.capacity)})
        kept = collections.Counter({(f"{place} (age {age})", when): v for (place, when, age), v in due.items()})
        kept.update(
            {(f"{place} (age {age})", week + 1): v for place, ages in stock.items() for age, v in enumerate(ages)}
        )
        kept.update({(f"sell_shop (waited {wait})", week + 1): v for wait, v in enumerate(orders)})
        assert dict(+found) == pytest.approx(dict(+kept))
    sheets = pd.read_excel(path, None, engine="openpyxl")
    assert list(sheets["productions"]["Vendor no"]) == [4711] and list(sheets["Phone list"]["Who"]) == ["Yard"]


RISING = (
    np.exp(
        np.random.default_rng(1).normal(0, 0.08, (60, 3)).cumsum(axis=0)[:, :1]
        + np.random.default_rng(2).normal(0, 0.05, (60, 2))
    )
    * 50
)
SELLING = ["item", "period", "price", "mean", "deviation", "service_time", "backorder_cost", "goodwill"]
CHAINS = {
    "dates across": ({}, False),
    "a price that falls": (
        {
            "demand": [SELLING, ["shop", None, 7, 50, 9, 2, 0.2, 1], ["shop", 1, 11]],
            "stock": [["item", "opening", "storage_cost"], ["depot", 70, 0.1], ["shop", 60, 0.1]],
            "productions": [
                ["name", "output", "lag", "cost", "capacity", "period"],
                ["buy", "depot", 2, 2, 80],
                ["buy", None, None, None, 10, "2..3"],
            ],
        },
        False,
    ),
    "a backlog": (
        {"demand": [SELLING, ["shop", "W01..W07", 7, 50, 9, "unlimited", 0.5]]}
        | {"stock": [["item", "opening", "storage_cost"], ["depot", 70, 0.1], ["shop", 60, 0.1]]},
        False,
    ),
    "a season": (
        {
            "settings": [["setting", "value"], ["periods", 5], ["start", AHEAD[0]], ["period_length", "week"]],
            "demand": [
                ["item", "price", "process", "level", "trend", "season", "volatility"],
                ["shop", 7, "seasonal", 50, 4, "1;2;0.5", 0.2],
            ],
        },
        False,
    ),
    "a history": (
        {
            "demand": [["item", "price"], ["shop", 7], ["depot", 5]],
            "history": [
                ["date", "shop", "depot"],
                *([day, *row] for day, row in zip(PAST, RISING.tolist(), strict=True)),
            ],
        },
        False,
    ),
    "a process with a memory": (
        {
            "settings": [["setting", "value"], ["periods", 5], ["start", AHEAD[0]], ["period_length", "week"]],
            "demand": [
                ["item", "price", "process", "mean", "coefficients", "deviation"],
                ["shop", 7, "autoregressive", 50, 0.6, 8],
            ],
        },
        True,
    ),
}


@pytest.mark.parametrize("name", CHAINS)
def test_two_weeks_on_the_file_is_the_rolled_chain(folder, command, name):
    changes, is_spelt_out = CHAINS[name]
    path = save(DAIRY | changes, folder, "csv")
    for week, wanted in enumerate([85.0, 31.0]):
        chain = quietly(path)
        result = scm.solve(chain, "rolling", paths=2, workers=1)
        result.policy.save("week.policy")
        sales = [p.name for p in chain.productions.values() if p.kind == "demand"]
        (folder / "actual.csv").write_text(f"{','.join(sales)}\n{','.join([str(wanted)] * len(sales))}\n")
        out = command(f"next {path.name} week.policy actual.csv --output week{week}.xlsx")
        assert ("spells the chain out" in out.err) == is_spelt_out
        replay = (
            scm.simulate(result, demand={k: [wanted] * chain.periods for k in sales}, keep_paths=True)
            if not week or not is_spelt_out
            else None
        )
        if replay is None or "waiting" in "".join(chain.productions):
            break
        seen = replay.path_history.iloc[0][result.policy.variables(1)].to_dict()
        rolled = scm.roll_forward(chain, seen, result.policy.start().step(seen))
        path = folder / f"week{week}.xlsx"
        assert best(quietly(path)) == pytest.approx(best(rolled))


def test_demand_that_was_thought_known_may_differ(folder, command):
    command("solve air.toml --save-policy air.policy")
    (folder / "actual.csv").write_text("period,unit\n1,130\n")
    command("next air.toml air.policy actual.csv")
    assert scm.read_instance("air_2.toml").productions["carried_unit"].capacity == (70, 0)
    assert "nothing is overwritten" in command("next air.toml air.policy actual.csv", 1).err
    assert "nothing is overwritten" in command("next air.toml air.policy actual.csv --output air.toml", 1).err
    assert "The policy is for the periods 1 to 3" in command("next air_2.toml air.policy actual.csv", 1).err


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,counted\nshop,5", "must include the demand of 'sell_shop'"),
        ("name,demand\nshopp,5", "row 2: 'shopp' takes no figure for demand. Did you mean 'shop'"),
        ("date,shop\n2027-01-11,5", "no row for the chain's first period, 2027-01-04"),
        ("name,demand,started\nshop,5,\ntransfer_depot_to_shop,,99", "goods and capacity for only 70"),
        ("name,demand,delivered\nshop,5,3", "No 'shop' was in transit for period 2027-01-04"),
        ("a,b\n1,2", "It needs the column name"),
    ],
)
def test_a_fault_in_what_happened_is_named(folder, command, table, message):
    save(DAIRY, folder, "xlsx")
    command("solve chain.xlsx --method rolling --option paths=2 --save-policy week.policy")
    (folder / "actual.csv").write_text(table)
    assert message in command("next chain.xlsx week.policy actual.csv", 1).err
