"""`pyomo-scm check`: validate a chain or a model and describe it, without solving it."""

import argparse
import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from pyomo.common.gc_manager import PauseGC

import pyomo_scm as scm
from pyomo_scm.calendars.labels import labelling_errors
from pyomo_scm.chain.planning import CLOSING_SHARE
from pyomo_scm.chain.reading import demands
from pyomo_scm.cli.loading import add_chain_arguments, holds_model, load_model, load_source, refuse_model
from pyomo_scm.cli.outputs import check_outputs, write_outputs
from pyomo_scm.cli.printing import aligned, amount
from pyomo_scm.cli.ranks import on_every_rank
from pyomo_scm.cli.sizes import TOTALS, may_overcount, stage_sizes, stages_text
from pyomo_scm.errors import listing
from pyomo_scm.methods.benders.fast_paths import expected_fast_paths
from pyomo_scm.problem_files import files_of, kind_of
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any, pyomo_model
from pyomo_scm.running.blas import one_blas_thread
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.moves import observed_names
from pyomo_scm.uncertainty.shocks import scenario_count
from pyomo_scm.wording import objective_word, with_costs


def add_parser(subparsers: Any) -> None:
    summary = "validate a chain or a model, and describe it"
    parser = subparsers.add_parser("check", help=summary, description=summary.capitalize() + ".")
    add_chain_arguments(parser, takes_models=True)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    parser.add_argument("--plot", metavar="PATH", help="draw the chain, as .png, .svg or .pdf")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    check_outputs({"--plot": arguments.plot}, [arguments.file])
    if arguments.plot is not None:
        on_every_rank(lambda: refuse_model(arguments.file, "--plot"))
    is_model = holds_model(arguments.file)
    # On a large chain, collecting garbage and waking BLAS threads cost seconds, and gain nothing.
    with PauseGC(), one_blas_thread():
        chain, reading = (load_model(arguments), None) if is_model else load_source(arguments)
        with labelling_errors(chain.calendar if isinstance(chain, scm.SupplyChain) else ()):
            facts = on_every_rank(lambda: _facts(chain))
    if is_model:
        files = dict.fromkeys(map(str, files_of(arguments.file)[1:] or [arguments.file]))
        facts |= {"format": kind_of(arguments.file), "files": list(files)}
    if reading is not None and reading.fitted:
        facts["notes"] += _hints(reading.chain, reading.settings)
    print(json.dumps(facts) if arguments.json else _described(facts), flush=True)
    return write_outputs([(arguments.plot, lambda path: _draw(chain, path))])


def _draw(chain: scm.SupplyChain, path: str) -> None:
    from pyomo_scm.plots.saving import save_figure

    save_figure(scm.plots.hypergraph(chain), path)


def _facts(chain: Any) -> dict[str, Any]:
    model = compile_any(chain, cycles=True)
    parts = Problem(model).parts
    bound = model.offset + sum(part.bound for part in parts)
    facts = {
        "name": chain.name if (own := pyomo_model(chain)) is None else own.local_name,
        "periods": model.flat.periods,
        "random_variables": sum(len(observed_names(shocks.sources)) for shocks in model.flat.shocks),
        "scenarios": scenario_count(model.flat.shocks),
        "bound": bound if math.isfinite(bound) else None,
        "fast_paths": expected_fast_paths(parts),
        "notes": model.notes,
    }
    if not isinstance(chain, scm.SupplyChain):
        facts |= {"variables": len(model.flat.profit), "minimises": model.sense < 0}
        stages = stage_sizes(model)
        if cycle := model.flat.cycle:
            facts["cycle"] = {"last": cycle.length, "discount": cycle.discount}
            facts["scenarios"] = "1" if facts["scenarios"] == "1" else "infinitely many"
        facts |= {name: sum(stage[name] for stage in stages) for name in TOTALS} | {"stages": stages}
        return dict(with_costs(facts, model.sense < 0))
    shown = [p for p in chain.productions.values() if not p.hidden]
    items = {p.own_item for p in shown} - {None}
    demand = {each.name: sum(means(each.quantity)) for each in demands(chain.productions.values())}
    return facts | {
        "items": len(items),
        "productions": dict(Counter(p.kind for p in shown)),
        "random_variables": len(chain.random_variables),
        "expected_demand": {name: total if math.isfinite(total) else None for name, total in demand.items()},
        "calendar": list(chain.calendar),
        "decide": chain.decide,
        "closing_values": chain.closing_values(),
        "notes": [*model.notes, *_notes(chain, bound)],
    }


def _notes(chain: scm.SupplyChain, bound: float) -> list[str]:
    """What is allowed, but is more often a slip."""
    productions = chain.productions.values()
    shown = [p for p in productions if not p.hidden]
    used = {item for p in productions for item in p.inputs if item != p.output}
    findings = {
        "Nothing uses or sells": [item for p in shown for item in p.outputs if item not in used],
        "Nothing arrives within the horizon from": [
            p.name for p in shown if p.output is not None and p.lag >= chain.periods and not p.carries
        ],
        "No period has any capacity for": [
            p.name for p in shown if set(p.capacity) == {0} and p.kind not in ("disposal", "stock")
        ],
    }
    notes = [f"{finding} {listing(map(repr, names))}." for finding, names in findings.items() if names]
    return notes + (["No plan makes a profit."] if bound <= 0 else [])


def _hints(chain: scm.SupplyChain, settings: Mapping[str, Any]) -> list[str]:
    """A chain with a history is a running business, which the defaults do not suit."""
    hints = []
    if "decide" not in settings:
        hints.append("Orders are planned as if their period's demand were known. If not, set decide to before_demand.")
    kinds = {p.kind for p in chain.productions.values()}
    if "closing_value" not in settings and "storage" in kinds and "salvage" not in kinds:
        share = f"{CLOSING_SHARE:.0%}"
        hints.append(f"Stock left at the end is worth nothing, so the plan runs it down. Set closing_value to {share}.")
    return hints


def _described(facts: dict[str, Any]) -> str:
    word, sign = objective_word(facts.get("minimises", False))
    limit = "at most" if sign > 0 else "at least"
    bound = "none found" if facts["bound"] is None else f"{limit} {amount(sign * facts['bound'])}"
    span = f", from {facts['calendar'][0]} to {facts['calendar'][-1]}" if facts.get("calendar") else ""
    if cycle := facts.get("cycle"):
        span += f"; the last {cycle['last']:,} for ever, at a discount of {cycle['discount']:g} a lap"
    if "items" in facts:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in facts["productions"].items())
        sizes = [
            f"items             {facts['items']:,}",
            f"productions       {sum(facts['productions'].values()):,} ({kinds})",
            f"orders            {facts['decide'].replace('_', ' ')} is seen",
        ]
    else:
        sizes = [f"{name:<17} {facts[name]:,}" for name in TOTALS]
        sizes += [f"sense             {'minimise' if sign < 0 else 'maximise'}"]
    lines = [
        f"{facts['name']!r} is a valid {'chain' if 'items' in facts else 'model'}.",
        *([f"{facts['format']:<17} {', '.join(facts['files'])}"] if "format" in facts else []),
        f"{'stages' if 'stages' in facts else 'periods':<17} {facts['periods']:,}{span}",
        *sizes,
        f"random variables  {facts['random_variables']:,}",
        f"scenarios         {'at most ' * may_overcount(facts.get('stages', []))}{facts['scenarios']}",
        f"expected {word:<8} {bound}",
        *(f"{name:<17} {answer}" for name, answer in facts["fast_paths"].items()),
        *(f"note              {note}" for note in facts["notes"]),
    ]
    lines += ["", stages_text(facts["stages"])] if "stages" in facts else []
    totals = [(name, math.inf if total is None else total) for name, total in facts.get("expected_demand", {}).items()]
    return "\n".join([*lines, "", aligned(["demand", "expected, in all periods"], totals)] if totals else lines)
