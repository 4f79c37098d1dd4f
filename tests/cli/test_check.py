import json
from pathlib import Path


def test_it_describes_a_chain(command):
    facts = json.loads(command("check air.toml --json").out)
    # On mean demand, 500 units are made in regular time and sold.
    assert (round(facts["bound"]), facts["scenarios"], facts["expected_demand"]) == (450_000, "4", {"sell": 500})
    assert "at most 450,000" in command("check air.toml --plot air.svg").out
    assert "<svg" in Path("air.svg").read_text(encoding="utf-8")


def test_it_says_which_fast_paths_a_chain_gets(command):
    paths = json.loads(command("check air.toml --json").out)["fast_paths"]
    assert paths["dense engine"] == paths["mean-value bound"] == "yes"
    assert "safety-stock plan no need: the tree is small" in command("check air.toml").out


def test_it_notes_likely_slips_and_refuses_unbounded_profit(command, folder):
    text = (folder / "air.toml").read_text()
    (folder / "air.toml").write_text(text + 'late = { output = "unti", lag = 3 }')
    out = command("check air.toml").out
    assert "Nothing uses or sells 'unti'" in out
    assert "within the horizon from 'late'" in out
    (folder / "air.toml").write_text(text.replace("1 = 100", "1 = inf"))
    assert "unbounded" in command("check air.toml", code=1).err


def test_demand_that_may_wait_is_shown(command, folder):
    text = (folder / "air.toml").read_text().replace("price = 1000", "price = 1000, service_time = 1")
    (folder / "air.toml").write_text(text)
    assert json.loads(command("check air.toml --json").out)["expected_demand"] == {"sell": 500}


def test_a_chain_with_a_history_gets_hints_until_its_settings_are_given(command, folder):
    tables = {
        "settings": "setting,value\nperiods,2\n",
        "productions": "name,output,cost\nbuy,tea,1\n",
        "demand": "item,price\ntea,3\n",
        "stock": "item,storage_cost\ntea,0.1\n",
        "history": "period,tea\n1,5\n2,7\n3,6\n",
    }
    (folder / "shop").mkdir()
    for name, text in tables.items():
        (folder / "shop" / f"{name}.csv").write_text(text)
    done = command("check shop")
    assert "set decide to before_demand" in done.out and "Set closing_value to" in done.out and not done.err
    (folder / "shop" / "settings.csv").write_text(tables["settings"] + "decide,after_demand\nclosing_value,50%\n")
    facts = json.loads(command("check shop --json").out)
    assert (facts["notes"], facts["closing_values"]) == ([], {"tea": 0.5})
