import openpyxl
import pytest

import pyomo_scm as scm
from pyomo_scm.chain.reading import own_items
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import ranges

HEADER = ["Stage Name", "stageCost", "stageTime", "avgDemand", "stdDevDemand", "stdDev stageTime"]
HEADER += ["stageTime_1", "stageTime_%_1", "stageTime_2", "stageTime_%_2"]
STAGES = [
    ["Shop", 6, 10, 3, 2],
    ["Wheel", 4, 20, None, None, 17.3, 10, 0.75, 50, 0.25],
    ["Frame", 20, 20, None, None, 6],
]
ARCS = [["Wheel", "Shop"], ["Frame", "Shop"]]


def workbook(folder, stages=STAGES, arcs=ARCS, header=HEADER):
    book = openpyxl.Workbook()
    for name, rows in [("07_SD", [header, *stages]), ("07_LL", [["sourceStage", "destinationStage"], *arcs])]:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "chains.xlsx")
    return folder / "chains.xlsx"


def test_the_recipe(tmp_path):
    chain = scm.read_willems(workbook(tmp_path), 7, periods=6, lead=3)
    made = chain.productions
    # At 8 days a period the lags are 3 + 1, and at 9 days 2 + 1.
    assert [made[name].lag for name in ("supply_Wheel", "supply_Frame", "make_Shop")] == [2, 2, 1]
    assert made["store_Shop"].cost[0] == pytest.approx(0.005 * 9 * 30)
    assert made["sell_Shop"].cost[-1] == pytest.approx(-30 / 0.6)
    assert means(made["sell_Shop"].capacity) == pytest.approx([0, 0, 0, 27 * 1.02, 27 * 1.02**2, 27 * 1.02**3])
    seen = {v.name: (v.period, v.source.size) for v in made["sell_Shop"].capacity[3].variables}
    assert seen == {"Shop.e[2,4]": (2, 7), "Shop.e[3,4]": (3, 7), "Shop.e[4,4]": (4, 7), "Shop.m[4]": (4, 5)}


def test_random_lead_times_follow_the_workbook(tmp_path):
    chain = scm.read_willems(workbook(tmp_path), 7, periods=8, lead=3, random_lead_times=True)
    chain.validate()
    chances = {v.name: v.mean() for v in chain.random_variables if ".arrives[1," in v.name}
    # Wheels take 10 or 50 days. The sevenths of the frames' gamma are 11.6, 15.2, 17.4, 19.4, 21.6, 24.4 and 30.5.
    expected = {
        "supply_Wheel.arrives[1,2]": 0.75,
        "supply_Frame.arrives[1,2]": 1 / 7,
        "supply_Frame.arrives[1,3]": 4 / 6,
    }
    assert chances == pytest.approx(expected)
    highest = sum(high for _, high in ranges(chain.productions["sell_Shop"].capacity))
    assert chain.productions["supply_Wheel"].capacity[0] == pytest.approx(highest)
    assert chain.productions["supply_Wheel (waits to 6)"].lag == 5
    assert sorted(own_items(chain.productions.values())) == ["Frame", "Shop", "Wheel"]


def test_a_tidied_sheet_reads_the_same(tmp_path):
    stages = [[], [" Shop ", "6", 10, 3, 2], *STAGES[1:]]
    chain = scm.read_willems(
        workbook(tmp_path, stages, [*ARCS, ARCS[0]], [h.upper() for h in HEADER]), 7, random_lead_times=True
    )
    assert chain.productions["make_Shop"].cost[0] == 6
    assert {name: series[0] for name, series in chain.productions["make_Shop"].inputs.items()} == {
        "Wheel": 1,
        "Frame": 1,
    }
    assert any("Wheel.arrives" in v.name for v in chain.random_variables)


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"stages": [["Shop", "six", 10]]}, "07_SD, row 2: stageCost must be a number from 0 up, not 'six'"),
        ({"stages": [*STAGES, STAGES[0]]}, "row 5: the stage name 'Shop' is empty or a duplicate"),
        ({"stages": [["Shop", 6, 10, 3, 2, 1, 10, 0.5, 20, 0.4]]}, "row 2: the probabilities .* sum to 0.9"),
        ({"stages": [["Shop", 6, 10, 3, 2, 1, 10]]}, "row 2: stageTime_%_1 must be a number"),
        ({"arcs": [["Weel", "Shop"]]}, "07_LL, row 2: there is no stage 'Weel'. Did you mean 'Wheel'"),
        ({"arcs": [*ARCS, ["Shop", "Wheel"]]}, "has a cycle"),
        ({"header": HEADER[:2]}, "has no column stageTime"),
    ],
)
def test_a_fault_is_placed(tmp_path, faults, message):
    with pytest.raises(scm.FormatError, match=message):
        scm.read_willems(workbook(tmp_path, **faults), 7, random_lead_times=True)


def test_wrong_files_and_arguments(tmp_path):
    (tmp_path / "text.xlsx").write_text("not a workbook")
    for path, message in [
        ("none.xlsx", "no such file"),
        ("text.xlsx", "as a workbook"),
        (workbook(tmp_path), "are: 07"),
    ]:
        with pytest.raises(scm.FormatError, match=message):
            scm.read_willems(tmp_path / path, 1)
    with pytest.raises(scm.OptionError, match="less than periods"):
        scm.read_willems(workbook(tmp_path), 7, periods=4, lead=4)


def test_a_row_of_totals_does_not_pass_silently(tmp_path):
    with pytest.warns(scm.ScmWarning, match="no link mentions 'Total'"):
        scm.read_willems(workbook(tmp_path, [*STAGES, ["Total", 30, 50, 3, 2]]), 7)
