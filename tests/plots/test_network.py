import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import pyomo_scm as scm
from tests.planning import shop, workshop


def texts(figure):
    return {text.get_text(): text for text in figure.axes[0].texts}


def test_goods_flow_from_left_to_right():
    shown = texts(scm.plots.hypergraph(workshop()))
    places = [shown[name].get_position()[0] for name in ("supply_frame", "frame", "assemble", "bike", "sell_bike")]
    assert places == sorted(places) and "lag 2" in shown


def test_no_two_names_overlap_at_150_items():
    rng, chain = np.random.default_rng(0), scm.SupplyChain(1)
    for k in range(150):
        inputs = {f"item {j}": 1 for j in rng.choice(k // 30 * 30, 2)} if k >= 30 else None
        chain.add_production(f"make {k}", inputs=inputs, output=f"item {k}")
    figure = scm.plots.hypergraph(chain)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [texts(figure)[item].get_window_extent(renderer) for item in chain.items]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_name_is_never_read_as_mathematics():
    figure = scm.plots.hypergraph(shop(item=r"$\oops$"))
    assert figure._repr_png_().startswith(b"\x89PNG") and r"$\oops$" in texts(figure)


def test_an_empty_chain_is_refused():
    with pytest.raises(scm.ModelError, match="no items"):
        scm.plots.hypergraph(scm.SupplyChain(1))


def test_helpers_are_left_out():
    chain = scm.SupplyChain(4)
    chain.add_supply("milk", cost=1, lag=1)
    chain.add_random_yield("supply_milk", yields=[0.8, 1])
    chain.add_storage("milk", shelf_life=2)
    chain.add_demand("milk", price=3, quantity=5, service_time=1)
    assert set(texts(scm.plots.hypergraph(chain))) == {"supply_milk", "lag 1", "milk", "sell_milk", "chain: 1 item"}
