"""The report in a real browser, on a desk and on a phone."""

import os
import shutil

import pytest

import pyomo_scm as scm

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = "<img src=x onerror=\"document.title='run'\"> & " + "W" * 60


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    chain = scm.SupplyChain(3, calendar=["2027-01-04", "2027-01-11", "2027-01-18"])
    for k, item in enumerate([NAME, *(f"yogurt {k} g at the north depot" for k in range(200))]):
        chain.add_supply(item, cost=1, lag=1, capacity=11)
        chain.add_storage(item, cost=0.1, shelf_life=1)
        chain.add_demand(item, price=5, quantity={2: scm.Discrete([5, 12], period=2, name=f"d{k}"), 3: 5})
    result, path = scm.solve(chain, "rolling", paths=2), tmp_path_factory.mktemp("report") / "plan.html"
    scm.write_report(result, path, simulation=scm.simulate(result, 40))
    return path


@pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="chromium is not installed")
def test_it_opens_with_the_orders_and_fits_any_width(report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        page = driver.chromium.launch(executable_path=BROWSER or "chromium", args=flags).new_page()
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        for width in (1400, 360):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(report.as_uri())
            headings = page.locator("h2").all_inner_texts()
            assert headings[:7] == [
                "What to order, make and move now",
                "Why these orders",
                "Gain over MRP",
                "At risk of running out",
                "Fill rates",
                "Waste",
                "Bottlenecks",
            ]
            first = page.locator("tbody tr").first
            assert first.locator("td").all_inner_texts()[:4] == ["order", NAME, "8.5", "2027-01-11"]
            arrives = first.locator("td").nth(3).bounding_box()
            assert arrives["x"] + arrives["width"] <= width and arrives["y"] < 800
            assert page.locator("tbody tr:visible").count() < 160
            page.locator("summary").first.click()
            assert page.locator("tbody tr:visible").count() > 200
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.title() == "Supply chain plan"
        assert all(url.startswith(("data:", report.as_uri())) for url in fetched)
