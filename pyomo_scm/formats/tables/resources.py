"""Tells a work centre from a purchase, where the productions table gives no kind."""

import math
from dataclasses import replace

from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.formats.problems import Problems
from pyomo_scm.formats.tables.rows import Row


def like_resources(chain: SupplyChain) -> set[str]:
    """The supplies with a capacity but no lead time or lots, whose item is only ever an input of productions."""
    productions = chain.productions.values()
    used = {item for p in productions if p.kind == "production" for item in p.inputs}
    goods = {item for p in productions if p.kind not in ("production", "resource") for item in p.inputs}
    goods |= {str(k) for p in productions if p.lag or p.inputs or p.kind == "stock" for k in (*p.outputs, p.item)}
    return {
        p.name
        for p in productions
        if p.kind == "supply" and p.output in used and p.output not in goods
        if not (p.lot or p.by_products) and math.inf not in p.capacity
    }


def mark_resources(rows: list[Row], chain: SupplyChain, problems: Problems) -> None:
    """One that costs money could be a purchase after all, so it gets a note."""
    names = like_resources(chain) - {row.name("name") for row in rows if row.has("kind")}
    for row in rows:
        if (name := row.name("name")) in names:
            names.remove(name)
            chain._productions[name] = replace(chain.productions[name], kind="resource")
            if any(cost != 0 for cost in chain.productions[name].cost):
                advice = "Under kind, write resource to confirm it, or supply if it is bought."
                problems.note(row.where, f"{name!r} is taken for a work centre, and gets no orders. {advice}")
