from types import SimpleNamespace

import pytest

from pyomo_scm.cli import main

AIR_CONDITIONERS = """\
version = 1
periods = 3
[random]
demand = { periods = "2-3", values = [100, 300] }
[productions]
make = { kind = "supply", item = "unit", cost = 100, capacity = 200 }
overtime = { kind = "supply", item = "unit", cost = 300 }
keep = { kind = "storage", item = "unit", cost = 50 }
sell = { kind = "demand", item = "unit", price = 1000, quantity = { 1 = 100, 2-3 = "demand[t]" } }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, with air.toml, whose best profit is 437,500."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "air.toml").write_text(AIR_CONDITIONERS)
    return tmp_path


@pytest.fixture
def command(capsys):
    def command(line, code=0):
        returned = main(line.split())
        out, err = capsys.readouterr()
        assert returned == code, err
        return SimpleNamespace(out=out, err=err)

    return command
