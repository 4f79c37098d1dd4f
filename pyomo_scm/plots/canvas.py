"""What all plots share: the figure, the colours, and text that is never read as mathematics."""

import io
import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pyomo_scm.wording import amount

# Told apart by colour-blind readers too (Okabe and Ito's palette).
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#7a7f87"
_MOST_NAMES = 6  # along an axis


class Picture(Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def panels(count: int = 1, size: tuple[float, float] = (6.8, 3.8)) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes, in up to three columns."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Picture(size if count == 1 else (max(3.3 * columns, 7.6), 2.5 * rows + 0.7), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="#e6e8eb", linewidth=0.8)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=9)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(FuncFormatter(_tick))
        ax.xaxis.set_major_locator(MaxNLocator(6))
    return figure, axes


def count_along(ax: Any, label: str, names: Sequence[str] = ()) -> None:
    """Label the horizontal axis, and tick it at whole numbers, or at `names` in place of 1, 2 and so on."""
    ax.set_xlabel(label)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    if names:
        places = range(0, len(names), math.ceil(len(names) / _MOST_NAMES))
        ax.set_xticks([k + 1 for k in places], [clipped(names[k], 16) for k in places], rotation=30, ha="right")


def with_legend(figure: Figure, title: str) -> Figure:
    figure.suptitle(title, x=0.012, ha="left", fontweight="bold", fontsize=11)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4), frameon=False, fontsize=9)
    return finish(figure)


def finish(figure: Figure) -> Figure:
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        text.set_usetex(False)
    return figure


def clipped(name: str, most: int = 32) -> str:
    """One line, with its middle left out when long."""
    name = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    return name if len(name) <= most else f"{name[: most // 2]}\N{HORIZONTAL ELLIPSIS}{name[1 - most // 2 :]}"


def _tick(value: float, position: object) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return amount(value / size, 9) + suffix
    return amount(value, 9) if abs(value) >= 1e-2 else f"{round(value, 14) + 0.0:.6g}"
