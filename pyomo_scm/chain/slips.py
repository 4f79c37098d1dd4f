"""Notes on what is valid in a chain, but in a spreadsheet is more often a mistake."""

from collections.abc import Iterator

from pyomo_scm.calendars.labels import relabelled
from pyomo_scm.chain.reading import demands, unaged
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import listing
from pyomo_scm.uncertainty.history import means


def slips(chain: SupplyChain) -> list[str]:
    return [relabelled(note, chain.calendar) for note in (*_slips(chain), *_idle_rules(chain))]


def _slips(chain: SupplyChain) -> Iterator[str]:
    productions = chain.productions.values()
    ends: dict[int, list[str]] = {}
    for demand in demands(productions):
        last = max((t for t, wanted in enumerate(demand.quantity, 1) if wanted != 0), default=chain.periods)
        ends.setdefault(last, []).append(repr(demand.name))
    for last in sorted(ends.keys() - {chain.periods}):
        yield f"The demand of {listing(ends[last])} ends in period {last}, but the plan runs to period {chain.periods}."
    stored = {p.own_item for p in productions if p.kind == "storage"}
    early = (p for p in productions if p.kind == "stock" and not p.hidden and any(q != 0 for q in p.capacity[:-1]))
    if lost := [repr(p.own_item) for p in early if p.own_item not in stored]:
        yield (
            f"The stock of {listing(lost)} cannot be kept: what is not used at once is thrown away. "
            "To keep it, give a storage_cost; 0 will do."
        )
    perishable = {p.own_item for p in productions if p.role == "shelf_life"}
    moves = [
        repr(p.name)
        for p in productions
        if p.kind == "production" and not p.hidden and len(p.inputs) == 1 and unaged(p.output or "") in stored
        for item, amounts in p.inputs.items()
        if item in perishable and amounts == p.output_quantity
    ]
    if moves:
        yield (
            f"The age of goods with a shelf life starts again after {listing(moves)}. "
            "If they are only moved, make the kind transfer, and they keep their age."
        )


def _idle_rules(chain: SupplyChain) -> Iterator[str]:
    """Safety stocks and closing values that cannot do what they are for."""
    stores = [p for p in chain.productions.values() if p.kind == "storage" or (p.carries and not p.hidden)]
    for item, (quantity, _) in chain.safety_stocks.items():
        room = map(sum, zip(*(means(p.capacity) for p in stores if p.own_item == item), strict=True))
        if tight := [t for t, (most, wanted) in enumerate(zip(room, quantity, strict=False), 1) if most < wanted]:
            yield f"The safety stock of {item!r} is above its storage capacity in period {tight[0]}."
    if chain.closing_share and (free := [repr(item) for item, value in chain.closing_values().items() if not value]):
        yield f"The closing stock of {listing(free)} is worth nothing: its least cost or its price is 0, or unknown."
