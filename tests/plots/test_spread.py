import pytest

import pyomo_scm as scm
from pyomo_scm.plots.saving import save_figure
from tests.planning import shop, workshop


@pytest.fixture(scope="module")
def simulation():
    return scm.simulate(scm.solve(workshop(), "extensive", workers=1), 200)


@pytest.mark.parametrize(("what", "name"), [("stock", "frame"), ("runs", "assemble"), ("demand", "sell_bike")])
def test_a_fan_draws_the_table(simulation, what, name):
    table = getattr(simulation, what)
    rows = table[table["item" if what == "stock" else "production"] == name]
    (ax,) = scm.plots.fan(simulation, what, name).axes
    assert ax.lines[0].get_xydata().tolist() == rows[["period", "mean"]].to_numpy().tolist()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == rows["p95"].max()


def test_a_misspelt_name_is_corrected(simulation):
    with pytest.raises(scm.ModelError, match="Did you mean 'frame'"):
        scm.plots.fan(simulation, "stock", "frames")
    with pytest.raises(scm.OptionError, match="Did you mean 'stock'"):
        scm.plots.fan(simulation, "stocks")


@pytest.mark.parametrize("outcomes", [[10], [10, 20, 30]])
def test_the_histogram_holds_every_path(outcomes):
    (ax,) = scm.plots.profit_distribution(scm.solve(shop(outcomes), "extensive", workers=1)).axes
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(100)


def test_the_paths_of_a_process_keep_its_dependence():
    shock = scm.Discrete([1, 2, 3], period=1)
    (ax,) = scm.plots.process([shock, 10 * shock, 5], samples=4).axes
    paths = [line.get_ydata().tolist() for line in ax.lines[1:]]
    assert len(paths) == 4 and all(path == [path[0], 10 * path[0], 5] for path in paths)
    assert len(scm.plots.process({"a": [shock], "b": [2 * shock]}).axes) == 2


def test_saving(simulation, tmp_path):
    figure = scm.plots.fan(simulation)
    save_figure(figure, tmp_path / "stock.SVG")
    assert "<svg" in (tmp_path / "stock.SVG").read_text()
    with pytest.raises(scm.FormatError, match="must end in"):
        save_figure(figure, tmp_path / "stock.txt")
