"""The points that a cutting-plane or bundle method tries (dissertation 4.2)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError
from pyomo_scm.plots.canvas import BLUE, GREY, ORANGE, RED, count_along, panels, with_legend

if TYPE_CHECKING:
    from pyomo_scm.methods.scenario.convex import Minimum

Oracle = Callable[[Floats], tuple[float, Any]]
_NUMBERED = 8


def bundle_iterates(minimum: Minimum | Sequence[Minimum], oracle: Oracle | None = None) -> Figure:
    """A panel for each minimisation: its cuts in one dimension, its path in two, and its values in more.

    With `oracle` the function itself is drawn too. Without it, contours are those of the final cut model.
    """
    minima = list(minimum) if isinstance(minimum, Sequence) else [minimum]
    if not minima or not all(hasattr(found, "iterates") for found in minima):
        raise ModelError("Expected what a minimiser of scm.scenario returns. For a Result, use plots.convergence.")
    if len({len(found.point) for found in minima}) > 1:
        raise ModelError("The minimisations must have the same number of variables.")
    tried = np.array([iterate.point for found in minima for iterate in found.iterates])
    margin = 0.1 * np.where(np.ptp(tried, axis=0) > 0, np.ptp(tried, axis=0), 1.0)
    spans = np.linspace(tried.min(axis=0) - margin, tried.max(axis=0) + margin, 201 if tried.shape[1] == 1 else 41).T
    figure, axes = panels(len(minima))
    for ax, found in zip(axes, minima, strict=True):
        values = np.array([iterate.value for iterate in found.iterates])
        points = np.array([iterate.point for iterate in found.iterates])
        if len(spans) == 1:
            _draw_cuts(ax, found, spans[0], oracle)
            places = np.column_stack([points, values])
        elif len(spans) == 2:
            _draw_contours(ax, found, spans, oracle)
            places = points
        else:
            places = np.column_stack([np.arange(1, len(values) + 1), values])
            count_along(ax, "call")
            ax.set_ylabel("value")
        serious = np.array([iterate.serious for iterate in found.iterates])
        if len(spans) > 1:
            ax.plot(*places.T, color=GREY, linewidth=0.6)
        ax.plot(*places[serious].T, "o" if len(spans) == 1 else "o-", color=BLUE, markersize=4, label="serious step")
        ax.plot(*places[~serious].T, "o", color=ORANGE, mfc="white", markersize=4, label="null step")
        ax.plot(*places[values.argmin()], "*", color=RED, markersize=11, label="best")
        if len(spans) <= 2:
            _number(ax, places)
        ax.set_title(f"{found.method.replace('_', ' ')}: {len(values)} calls", fontsize=10, loc="left")
    return with_legend(figure, "Iterates")


def _cuts(found: Minimum, points: Floats) -> Floats:
    return np.array([cut.value + (points - cut.point) @ cut.subgradient for cut in found.iterates])


def _draw_cuts(ax: Any, found: Minimum, span: Floats, oracle: Oracle | None) -> None:
    inside = span[(span >= found.lower) & (span <= found.upper)]
    cuts = _cuts(found, inside[:, None])
    if oracle is not None:
        ax.plot(inside, [oracle(np.array([x]))[0] for x in inside], color="black", linewidth=1, label="function")
    ax.plot(inside, cuts.max(axis=0), color=BLUE, alpha=0.4, linewidth=3, label="cut model")
    # Cuts run far below the part that matters, so they do not set the limits.
    ax.set(xlabel="x", ylabel="value", ylim=ax.get_ylim())
    ax.plot(inside, cuts.T, color=GREY, linewidth=0.5)


def _draw_contours(ax: Any, found: Minimum, spans: Floats, oracle: Oracle | None) -> None:
    grid = np.meshgrid(*np.clip(spans.T, found.lower, found.upper).T)
    points = np.column_stack([axis.ravel() for axis in grid])
    heights = _cuts(found, points).max(axis=0) if oracle is None else np.array([oracle(x)[0] for x in points])
    if np.ptp(heights) > 0:
        levels = heights.min() + np.ptp(heights) * np.linspace(0.08, 0.95, 10) ** 2
        ax.contour(*grid, heights.reshape(grid[0].shape), levels, colors="#c9ced4", linewidths=0.7, linestyles="-")
    ax.grid(False)
    ax.set(xlabel="x[0]", ylabel="x[1]", xlim=spans[0, [0, -1]], ylim=spans[1, [0, -1]])


def _number(ax: Any, places: Floats) -> None:
    """Number the first points, apart from those that would hide another's number."""
    size = np.array([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
    done: list[int] = []
    for k, place in enumerate(places[:_NUMBERED]):
        if all(np.abs((place - places[other]) / size).max() > 0.06 for other in done):
            ax.annotate(str(k + 1), place, xytext=(4, 4), textcoords="offset points", fontsize=8)
            done.append(k)
