"""Draws overview.png, the README's picture. Run it from the repository's root."""

import io

from PIL import Image

import pyomo_scm as scm

chain = scm.read_instance("instances/bicycles.toml")
simulation = scm.simulate(scm.solve(chain))


def image(figure, size=None):
    if size:
        figure.set_size_inches(size)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return Image.open(buffer)


network = image(scm.plots.hypergraph(chain))
size = (5.6, network.height / 200)
demand = image(scm.plots.fan(simulation, "demand", "sell_trekking"), size)
stock = image(scm.plots.fan(simulation, "stock", "trekking_bike"), size)

sheet = Image.new("RGB", (network.width + demand.width, network.height), "white")
sheet.paste(network)
sheet.paste(demand, (network.width, 0))
sheet.paste(stock, (network.width, demand.height))
sheet.quantize(255, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
    "docs/images/overview.png", optimize=True
)
