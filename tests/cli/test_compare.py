import json

import pytest


def test_json_and_a_plot(command, folder):
    found = json.loads(
        command("compare air.toml --methods extensive,rolling bundle --json --plot p.svg --workers 1").out
    )
    assert [row["method"] for row in found["methods"]] == ["extensive", "rolling", "bundle"]
    # Knowing demand, the four scenarios cost 30,000, 55,000, 55,000 and 95,000.
    assert [found["methods"][0]["profit"], found["wait_and_see"]] == pytest.approx([437_500, 500_000 - 58_750])
    assert "<svg" in (folder / "p.svg").read_text(encoding="utf-8")


def test_the_table(command):
    out = command("compare air.toml --methods extensive --workers 1").out
    assert "437,500" in out and "Profits are exact." in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--methods bundel", "Did you mean 'bundle'"), ("--plot p.doc", ".png"), ("--plot no/p.png", "no folder")],
)
def test_mistakes(command, flags, words):
    assert words in command(f"compare air.toml {flags}", code=1).err
