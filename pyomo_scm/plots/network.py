"""The chain as a hypergraph: items are boxes, and each production joins its inputs to its output."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from pyomo_scm.chain.network import Network
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import own_items, unaged
from pyomo_scm.errors import ModelError
from pyomo_scm.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, Picture, clipped, finish
from pyomo_scm.plots.layers import Bend, Drawing, lay_out
from pyomo_scm.wording import amount

_MARKS = {
    "supply": (">", GREEN, "supply"),
    "resource": ("s", GREY, "resource"),
    "stock": ("P", GREY, "on hand or in transit"),
    "production": ("o", BLUE, "production"),
    "storage": ("h", BLUE, "storage that takes space"),
    "transfer": ("X", BLUE, "transfer"),
    "disposal": ("x", GREY, "disposal"),
    "salvage": ("v", ORANGE, "salvage"),
    "demand": ("D", ORANGE, "demand"),
}
_STOCKED, _PASSING = "#dcebf5", "white"
_MOST_NAMED = 30  # productions; past this only the items are named
_MOST_PIXELS = 16_000


@dataclass
class _Node:
    """Sizes are in inches."""

    label: str
    width: float
    height: float
    production: Production | None = None
    stocked: bool = False


def hypergraph(chain: Network) -> Figure:
    """Items and productions, from supply on the left to demand on the right. The figure grows with the chain."""
    if not isinstance(chain, Network):
        raise ModelError(f"Expected a SupplyChain, not {type(chain).__name__}.")
    if not chain.items:
        raise ModelError(f"The chain {chain.name!r} has no items to draw.")
    nodes, edges = _graph(chain)
    drawing = lay_out(
        {key: node.height for key, node in nodes.items()},
        edges,
        {key for key, node in nodes.items() if node.production},
    )
    left, right = _columns(nodes, drawing)
    top, bottom = min(drawing.level.values()) - 0.75, max(drawing.level.values()) + 0.95
    margin = max(0.25, (6.8 - right[-1]) / 2)
    size = (right[-1] + 2 * margin, bottom - top)
    figure = Picture(size, dpi=min(100, _MOST_PIXELS / max(size)))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(-margin, right[-1] + margin), ylim=(bottom, top))
    ax.set_axis_off()
    curves = []
    for source, target in drawing.links:
        k, y0, y1 = drawing.layer[source], drawing.level[source], drawing.level[target]
        points = [((left[k] + right[k]) / 2, y0), (right[k], y0)]
        points += [((right[k] + left[k + 1]) / 2, y) for y in (y0, y1)]
        points += [(left[k + 1], y1), ((left[k + 1] + right[k + 1]) / 2, y1)]
        curves.append(Path(points, [Path.MOVETO, Path.LINETO, *[Path.CURVE4] * 3, Path.LINETO]))
    # In a large chain, an item's lines share a colour so that the eye can follow them.
    starts = [source.source if isinstance(source, Bend) else source for source, _ in drawing.links]
    shared = list(dict.fromkeys(s for s, _ in edges if len(nodes) > 4 * _MOST_NAMED and starts.count(s) > 1))
    colours = [f"C{shared.index(start) % 10}" if start in shared else GREY for start in starts]
    ax.add_collection(PathCollection(curves, facecolors="none", edgecolors=colours, linewidths=0.8, alpha=0.75))
    for key, node in nodes.items():
        k = drawing.layer[key]
        _draw(ax, node, (left[k] + right[k]) / 2, drawing.level[key])
    count = sum(node.production is None for node in nodes.values())
    title = f"{clipped(str(chain.name), 60)}: {count} item{'s' * (count > 1)}"
    ax.text(0.15 - margin, top + 0.12, title, va="top", fontweight="bold", fontsize=11)
    handles = _legend(list(nodes.values()))
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=5 if size[0] < 10 else 8,
        frameon=False,
        fontsize=8,
        handletextpad=0.4,
    )
    return finish(figure)


def _as_modelled(chain: Network) -> list[Production]:
    """The modeller's productions, joined to the modeller's items and not to the helpers in between."""
    productions, items = chain.productions.values(), set(own_items(chain.productions.values()))
    inputs = {p.name: dict(p.inputs) for p in productions if not p.hidden}
    for p in productions:
        if p.hidden and p.part_of in inputs:
            inputs[p.part_of].update({unaged(k) if p.role == "transfer" else k: use for k, use in p.inputs.items()})
    return [
        replace(
            p,
            inputs={
                unaged(item): use
                for item, use in inputs[p.name].items()
                if unaged(item) in items and (item in items or p.kind == "disposal")
            },
            by_products={unaged(item): made for item, made in p.by_products.items()},
            output=None if p.output is None else p.own_item,
        )
        for p in productions
        if not p.hidden
    ]


def _graph(chain: Network) -> tuple[dict[Hashable, _Node], list[tuple[Hashable, Hashable]]]:
    productions = _as_modelled(chain)
    keeping = {p.name: p.output for p in productions if p.carries or p.kind == "storage"}
    stocked = set(keeping.values())
    drawn = [p for p in productions if p.name not in keeping or set(p.inputs) - {p.output}]
    # Opening stock and goods in transit would crowd the picture, so they appear only as an item's one source.
    made = {p.output for p in drawn if p.kind not in ("stock", "storage")}
    drawn = [p for p in drawn if p.kind != "stock" or p.output not in made]
    used = {item for p in productions for item in (*p.inputs, *p.outputs)}
    items = [item for item in chain.items if item in used]
    nodes: dict[Hashable, _Node] = {}
    for item in items:
        nodes["item", item] = _Node(clipped(item), _width(clipped(item), 9) + 0.16, 0.3, stocked=item in stocked)
    edges: list[tuple[Hashable, Hashable]] = []
    for p in drawn:
        named = len(drawn) <= _MOST_NAMED
        label = clipped(p.name, 24) if named else ""
        nodes["run", p.name] = _Node(label, max(_width(label, 7.5), 0.3), 0.5 if named else 0.3, p)
        edges += [(("item", item), ("run", p.name)) for item in p.inputs if item != p.output]
        edges += [(("run", p.name), ("item", item)) for item in p.outputs]
    # An item is as tall as its makers or its sales together, so that they can sit beside it.
    for item in items:
        makers = [p for p in drawn if p.output == item]
        sales = [p for p in drawn if p.output is None and item in p.inputs]
        nodes["item", item].height = max(0.3, *(sum(nodes["run", p.name].height for p in g) for g in (makers, sales)))
    return nodes, edges


def _width(text: str, points: float) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=points), ismath=False)[0] / 72


def _columns(nodes: dict[Hashable, _Node], drawing: Drawing) -> tuple[Any, Any]:
    """The left and right edge of each layer. Steep links get more room."""
    widths = np.zeros(max(drawing.layer.values()) + 1)
    gaps = np.zeros_like(widths)
    for key, node in nodes.items():
        widths[drawing.layer[key]] = max(widths[drawing.layer[key]], node.width)
    for source, target in drawing.links:
        k, rise = drawing.layer[target], abs(drawing.level[target] - drawing.level[source])
        gaps[k] = max(gaps[k], min(0.12 + 0.25 * rise, 1.8))
    right = np.cumsum(widths + gaps)
    return right - widths, right


def _is_limited(production: Production) -> bool:
    return production.kind not in ("demand", "stock", "salvage") and any(
        c not in (0, math.inf) for c in production.capacity
    )


def _draw(ax: Any, node: _Node, x: float, y: float) -> None:
    if (production := node.production) is None:
        fill, corner = _STOCKED if node.stocked else _PASSING, (x - node.width / 2, y - 0.11)
        ax.add_patch(
            FancyBboxPatch(corner, node.width, 0.22, "round,pad=0,rounding_size=0.05", fc=fill, ec=GREY, zorder=2)
        )
        ax.text(x, y, node.label, ha="center", va="center_baseline", fontsize=9)
        return
    marker, colour, _ = _MARKS.get(production.kind, _MARKS["production"])
    edge = RED if _is_limited(production) else colour
    ax.plot(x, y, marker=marker, markersize=7, color=colour, markeredgecolor=edge, markeredgewidth=1.6)
    if node.label:
        ax.text(x, y + 0.09, node.label, ha="center", va="top", fontsize=7.5, color="#444444")
    if production.lag:
        ax.text(x, y - 0.06, f"lag {amount(production.lag)}", ha="center", va="bottom", fontsize=7, color="#444444")


def _legend(nodes: list[_Node]) -> list[Any]:
    productions = [node.production for node in nodes if node.production is not None]
    handles: list[Any] = [
        Patch(fc=_STOCKED if stocked else _PASSING, ec=GREY, label="item, stored" if stocked else "item, not stored")
        for stocked in sorted({node.stocked for node in nodes if node.production is None})
    ]
    for kind, (marker, colour, label) in _MARKS.items():
        if any(p.kind == kind for p in productions):
            handles.append(Line2D([], [], linestyle="", marker=marker, color=colour, label=label))
    if any(map(_is_limited, productions)):
        handles.append(Line2D([], [], linestyle="", marker="o", mfc="white", mec=RED, mew=1.6, label="has a capacity"))
    return handles
