"""`pyomo-scm forecast`: say what was fitted to the history table, and draw it."""

import argparse
from typing import Any

import pyomo_scm as scm
from pyomo_scm.cli.loading import add_text_arguments, read_source
from pyomo_scm.cli.outputs import check_outputs, write_outputs
from pyomo_scm.cli.printing import aligned
from pyomo_scm.cli.ranks import on_every_rank
from pyomo_scm.errors import FormatError


def add_parser(subparsers: Any) -> None:
    summary = "show the demand that is fitted to a chain's history table"
    parser = subparsers.add_parser("forecast", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("file", metavar="FILE", help="a workbook, or a folder of CSV files")
    parser.add_argument("--plot", metavar="PATH", help="draw the history and its forecast, as .png, .svg or .pdf")
    parser.add_argument("--item", action="append", metavar="NAME", help="an item to draw (the six largest)")
    group = parser.add_argument_group("reading")
    group.add_argument("--periods", type=int, metavar="T", help="the horizon")
    add_text_arguments(group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    check_outputs({"--plot": arguments.plot}, [arguments.file])
    forecast = on_every_rank(lambda: _forecast(arguments))
    rows = [
        (
            row.Index,
            row.model,
            row.observations,
            round(row.next_mean, 1),
            *(round(100 * share, 1) for share in (row.spread, row.growth)),
            str(row.group or ""),
        )
        for row in forecast.summary.itertuples()
    ]
    header = ["item", "model", "periods seen", "next mean", "spread, %", "growth, %", "moves with group"]
    print(f"Demand from {forecast.calendar[0]} to {forecast.calendar[-1]}:\n{aligned(header, rows)}", flush=True)

    def draw(path: str) -> None:
        from pyomo_scm.plots.saving import save_figure

        save_figure(scm.plots.forecast(forecast, arguments.item), path)

    return write_outputs([(arguments.plot, draw)])


def _forecast(arguments: argparse.Namespace) -> Any:
    flags = {name: getattr(arguments, name) for name in ("periods", "decimal", "encoding")}
    if (reading := read_source(arguments.file, **flags)[1]) is None or reading.forecast is None:
        raise FormatError(
            f"No demand of {arguments.file} follows a history. Add a history table, and leave the demand's figures out."
        )
    return reading.forecast
