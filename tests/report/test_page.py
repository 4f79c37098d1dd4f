from html.parser import HTMLParser

import pytest

import pyomo_scm as scm
from tests.planning import shop, workshop


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def test_the_figures_are_right_and_names_stay_text(tmp_path):
    name = "<b>$\\oops$ 車</b>"
    result = scm.solve(shop(item=name), "extensive", workers=1)
    simulation = scm.simulate(result, history={"demand": [10, 20, 30]}, against="rolling")
    scm.write_report(result, tmp_path / "plan.html", title="<script>", simulation=simulation)
    page = Page(tmp_path / "plan.html")
    assert [page.after(x) for x in ("Expected profit", "Gain over re-planning", "Fill rate")] == [
        "70",
        "6.67",
        "100.0%",
    ]
    assert page.after("order") == name
    assert not page.tags & {"b", "script", "link"}
    assert page.links and all(link.startswith("data:image/") for link in page.links)


def test_bottlenecks_are_named(tmp_path):
    chain = shop()
    chain.add_supply("paper", cost=0.25, lag=1, capacity={1: 5}, name="bargain")
    scm.write_report(scm.solve(chain, "rolling", workers=1), tmp_path / "plan.html")
    texts = Page(tmp_path / "plan.html").texts
    assert texts[texts.index("worth of one more unit") + 1 :][:5] == ["bargain", "100.0%", "1", "100.0%", "0.75"]


def test_a_chain_with_nothing_to_do(tmp_path):
    chain = scm.SupplyChain(1)
    chain.add_supply("paper", cost=1)
    scm.write_report(scm.solve(chain, "extensive", workers=1), tmp_path / "plan.html")
    assert "Nothing needs to start in period 1." in Page(tmp_path / "plan.html").texts


def test_a_missing_folder_is_a_clear_error(tmp_path):
    with pytest.raises(scm.FormatError, match="no folder"):
        scm.write_report(scm.solve(workshop(), "rolling", workers=1), tmp_path / "no" / "plan.html")


def test_a_risk_averse_bound_is_not_called_a_limit_on_the_mean(tmp_path):
    scm.write_report(scm.solve(shop(), risk=scm.MeanCVaR(), workers=1), tmp_path / "plan.html")
    page = Page(tmp_path / "plan.html")
    assert "risk-adjusted" in page.after("Bound") and "Gap" not in page.texts
