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
