"""The stock table, and the orders that are waiting."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from pyomo_scm.chain.storing import aged
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.tables.groups import Builder, Group, grouped
from pyomo_scm.formats.tables.layout import ORDER_TABLES
from pyomo_scm.formats.tables.open_orders import Shipment, add_orders, arrival, is_undated, read_orders
from pyomo_scm.formats.tables.rows import Row
from pyomo_scm.formats.tables.unknown import planned
from pyomo_scm.uncertainty.periods import MAX_PERIODS
from pyomo_scm.uncertainty.polynomial import Quantity, linear


def head_start(rows: dict[str, list[Row]], builder: Builder) -> int:
    """The age of the oldest goods or orders."""
    ages = [0]
    for table, column in (("stock", "age"), ("waiting", "waited")):
        for row in (row for row in rows[table] if row.has(column)):
            with builder.problems.at(row.where):
                ages.append(min(row.duration(column), MAX_PERIODS))
    return max(ages)


def add_stock(
    rows: dict[str, list[Row]], items: Collection[str] | None, holding: Mapping[str, float], builder: Builder
) -> list[Shipment]:
    """Add what is on hand and on order. `items` are those of the other tables, if all could be read.

    `holding` has the storage cost of each item that gives none itself.
    """
    orders = [each for table in ORDER_TABLES for each in read_orders(rows[table], items, builder)]
    listed = {each.item for each in orders}
    groups, shipments = grouped(rows["stock"], lambda row: row.name("item"), builder.problems), []
    for item, own in planned(groups, items).items():
        with builder.problems.at(own[0].where):
            shipments += _add_item(item, Group(own, builder), item in listed, holding.get(item), builder)
    for item in (item for item in holding if item not in groups):
        builder.scope.count_values(builder.chain.periods)
        builder.add_resolved(None, {"kind": "storage", "item": item, "cost": holding[item]})
    add_orders(orders, shipments, builder)
    return shipments + orders


def _add_item(item: str, group: Group, is_listed: bool, holding: float | None, builder: Builder) -> list[Shipment]:
    """`is_listed` says whether another sheet has its open orders."""

    def given(*columns: str) -> bool:
        return any(row.has(*columns) for row in group.rows)

    entries: list[tuple[str | None, dict[str, Any]]] = []
    shipments: list[Shipment] = []
    life = group.constant("shelf_life", Row.duration)
    if given("opening", "in_transit"):
        builder.made.setdefault(item, group.rows[0].where)
    if holding is not None or given("storage_cost", "storage_capacity", "shelf_life", "waste_cost"):
        cost, capacity = group.series("storage_cost", holding or 0.0), group.series("storage_capacity", math.inf)
        terms = {"cost": cost, "capacity": capacity, "shelf_life": life, "waste_cost": group.series("waste_cost", 0.0)}
        entries.append((f"store_{item}", {"kind": "storage", "item": item, **terms}))
    if given("disposal_cost", "disposal_capacity"):
        cost, capacity = group.series("disposal_cost", 0.0), group.series("disposal_capacity", math.inf)
        entries.append((f"dispose_{item}", {"kind": "disposal", "item": item, "cost": cost, "capacity": capacity}))
    builder.used += [(item, group.rows[0].where)] if entries else []
    by_age = grouped(group.rows, lambda row: row.duration("age") if life and row.has("age") else 0, builder.problems)
    for age, rows in by_age.items():
        if life and age >= life:
            builder.problems.note(rows[0].where, f"At the age of {age}, {item!r} has expired, so it is left out.")
            continue
        goods = {"kind": "stock", "item": aged(item, age), "own_item": item} if age else {"kind": "stock", "item": item}
        if (opening := _opening(item, group, rows)) is not None:
            entries.append((f"opening_{goods['item']}", goods | {"quantity": opening}))
        for row in _once(rows, "in_transit", "arrives"):
            with builder.problems.at(row.where):
                if each := _shipment(row, item, is_listed, group, builder):
                    shipments.append(each)
                    terms = {"quantity": each.quantity, "arrives": each.arrives}
                    entries += [(None, goods | terms)] if each.arrives <= builder.chain.periods else []
    group.finish()
    builder.scope.count_values(builder.chain.periods * len(entries))
    for name, entry in entries:
        builder.add_resolved(name, entry)
    return shipments


def _once(rows: list[Row], *columns: str) -> list[Row]:
    """The rows that fill these columns. Cells that are merged across rows count once."""
    places = {tuple(row.origin(column) for column in columns if row.has(column)): row for row in reversed(rows)}
    return [row for place, row in reversed(places.items()) if place]


def _opening(item: str, group: Group, rows: list[Row]) -> Quantity | None:
    """Several rows are batches or places, and add up. The same figure on each row may instead be said twice."""
    if not (rows := _once(rows, "opening")):
        return None
    amounts = [group.quantities(row, "opening")(1) for row in rows]
    is_same = len(rows) > 1 and len(set(amounts)) == 1 and amounts[0] != 0
    if is_same and (rows[0].written == rows[1].written or all(row.has("in_transit") for row in rows)):
        cells = " and ".join(row.address("opening") for row in rows[:2])
        message = f"The opening stock of {item!r} is the same in {cells}. Give it once, or as one sum."
        group.problems.add(rows[1].where, message)
    elif len(rows) > 1:
        rows[0].note("An item's opening stock is the sum of its rows.")
    total = linear((1, amount) for amount in amounts)
    if isinstance(total, int | float) and total < 0:
        rows[0].note("The opening stock is negative, and taken as 0. If customers wait for it, use the waiting table.")
        return 0.0
    return total


def _shipment(row: Row, item: str, is_listed: bool, group: Group, builder: Builder) -> Shipment | None:
    if not row.has("in_transit") and not is_undated(row):
        raise FormatError("in_transit is empty.")
    quantity = group.quantities(row, "in_transit") if row.has("in_transit") else None
    if quantity is None or (quantity(1) == 0 and is_undated(row)):
        return None
    if is_listed and is_undated(row):
        row.note("What is on order has no date here, so it is taken from the sheet of open orders.")
        return None
    if quantity(1) == 0 and builder.timing.period(row.cell("arrives"), within=True) < 1:
        return None
    if (arrives := arrival(row, item, builder)) is None:
        return None
    return Shipment(row, "in_transit", item, quantity(min(arrives, builder.chain.periods)), arrives)


def add_waiting(rows: list[Row], builder: Builder) -> None:
    sales = [p for p in builder.chain.productions.values() if p.kind == "demand" and p.part_of is None]
    for row in rows:
        with builder.problems.at(row.where):
            item, name = row.name("item"), row.name("name") if row.has("name") else None
            found = [p.name for p in sales if p.own_item == item and name in (None, p.name)]
            if len(found) != 1:
                raise FormatError(f"{item!r} has {len(found)} demands that fit. Give the name of one that is there.")
            price = row.number_in("price") if row.has("price") else None
            builder.scope.count_values(builder.chain.periods)
            builder.chain._add_waiting(found[0], row.number_in("quantity"), row.duration("waited"), price)
