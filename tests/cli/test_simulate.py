import json

import pytest


@pytest.fixture(autouse=True)
def policy(folder, command):
    command("solve air.toml --method extensive --workers 1 --save-policy air.policy")


def test_fresh_paths_give_the_known_profit(command, folder):
    found = json.loads(command("simulate air.policy --paths 2000 --against rolling --json --output out.xlsx").out)
    assert abs(found["profit"] - 437_500) < 2 * found["profit_error"]
    assert found["gain"] > 0
    assert (folder / "out.xlsx").exists()


# With demand 100, 300, 300: 600 units in regular time, 100 of them stored once, and 100 in overtime.
HIGH = 700 * 1000 - 600 * 100 - 100 * 50 - 100 * 300


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        ("demand", "Last year\nPeriod;Sell\n3;300,0\n1;100\n2;300\n"),
        ("history", "year,demand[2],demand[3]\n1,300,300\n"),
    ],
)
def test_a_recorded_path_gives_the_hand_worked_profit(command, folder, flag, text):
    (folder / "past.csv").write_text(text)
    assert json.loads(command(f"simulate air.policy --{flag} past.csv --json").out)["profit"] == pytest.approx(HIGH)


def test_another_distribution_is_used(command, folder):
    (folder / "boom.toml").write_text((folder / "air.toml").read_text().replace("[100, 300]", "[300]"))
    assert f"{HIGH:,}" in command("simulate air.policy --distribution boom.toml --paths 5").out


def test_bad_files_are_named(command, folder):
    (folder / "past.csv").write_text("sell\n100\nlots\n300\n")
    assert "row 3: sell must be a number" in command("simulate air.policy --demand past.csv", code=1).err
    assert "such as 'demand[2]'" in command("simulate air.policy --history past.csv", code=1).err
    assert "air.toml" in command("simulate air.toml", code=1).err


def test_dated_rows_are_run_in_order_and_a_total_is_left_out(command, folder):
    command("solve air.toml --save-policy air.policy")
    (folder / "plain.csv").write_text("sell\n100\n300\n100\n")
    (folder / "dated.csv").write_text("as of,unit\n11/01/2027,300\n18/01/2027,100\n04/01/2027,100\nTotal,500\n")
    plain, dated = (command(f"simulate air.policy --demand {name}.csv --json") for name in ("plain", "dated"))
    assert dated.out == plain.out and "row 5: It is a total" in dated.err
    (folder / "dated.csv").write_text("week,sell\nW01,100\nW02,300\nW04,100\n")
    assert "A4 does not follow on from A3" in command("simulate air.policy --demand dated.csv", 1).err
