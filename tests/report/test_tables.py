import openpyxl
import pandas as pd
import pytest

import pyomo_scm as scm
from tests.planning import shop


@pytest.fixture(scope="module")
def result():
    return scm.solve(shop(item="=1+1"), "extensive", workers=1)


def test_a_workbook_holds_numbers_and_no_formulas(result, tmp_path):
    scm.write_results(result, tmp_path / "plan.XLSX")
    book = openpyxl.load_workbook(tmp_path / "plan.XLSX")
    assert [cell.value for cell in book["first_period"][2]] == ["=1+1", "supply", "=1+1", pytest.approx(30)]
    assert dict(book["summary"].values)["profit"] == pytest.approx(70)
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_a_csv_file_holds_the_first_period(result, tmp_path):
    scm.write_results(result, tmp_path / "plan.csv")
    assert pd.read_csv(tmp_path / "plan.csv").iloc[0].tolist() == ["'=1+1", "supply", "'=1+1", pytest.approx(30)]


def test_a_folder_holds_every_table_of_a_simulation(result, tmp_path):
    simulation = scm.simulate(result, history={"demand": [0, 40]}, keep_paths=True)
    for _ in range(2):
        scm.write_results(simulation, tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "profits.csv")["profit"].tolist() == pytest.approx([-30, 120])
    assert pd.read_csv(tmp_path / "out" / "fill_rate.csv")["fill_rate"].tolist() == pytest.approx([0.75])
    assert pd.read_csv(tmp_path / "out" / "path_history.csv")["demand"].tolist() == [0, 40]


@pytest.mark.parametrize(
    ("name", "message"), [("a.json", "not to .json"), ("no/a.csv", "no folder"), ("a", "is a file")]
)
def test_bad_paths(result, tmp_path, name, message):
    (tmp_path / "a").write_text("kept")
    with pytest.raises(scm.FormatError, match=message):
        scm.write_results(result, tmp_path / name)
    assert (tmp_path / "a").read_text() == "kept"
