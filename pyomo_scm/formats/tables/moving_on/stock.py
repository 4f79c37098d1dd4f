"""Stock and open orders, one period later. What is still to come stays in its row."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pyomo_scm.chain.reading import own_items
from pyomo_scm.formats.tables.headers import loosely
from pyomo_scm.formats.tables.layout import LAYOUTS
from pyomo_scm.formats.tables.moving_on.periods import Periods
from pyomo_scm.formats.tables.moving_on.sheet import Sheet
from pyomo_scm.formats.tables.open_orders import Shipment, is_undated
from pyomo_scm.formats.tables.reading import Reading
from pyomo_scm.formats.tables.rows import Row
from pyomo_scm.uncertainty.history import means

LATE = "(late)"  # the source of goods that were due, and did not come
_OF_GOODS = {"item", "opening", "age", "in_transit", "arrives"}  # any other column holds for the item


class Goods(NamedTuple):
    item: str
    quantity: float
    age: int  # when it is first at hand
    arrives: int | None  # a period of the old chain; None for what is in store
    source: str


class Stock:
    def __init__(self, reading: Reading, sheets: Mapping[str, Sheet], periods: Periods) -> None:
        self._reading, self._periods, self._sheets, self._sheet = reading, periods, sheets, sheets["stock"]
        self._rows: dict[str, list[Row]] = {item: [] for item in own_items(reading.chain.productions.values())}
        for line in self._sheet.lines:
            self._rows.get(line.name("item"), []).append(line)
        self._perishable = {item for item, rows in self._rows.items() if any(row.has("shelf_life") for row in rows)}
        self._arrived: set[Row] = set()
        self._received = {each.item for each in reading.shipments if each.arrives == 1}
        self._on_order: dict[str, float] = {}  # by item, on the sheets of orders
        self.notes: list[str] = []

    def move(self, goods: Iterable[Goods], remarks: Mapping[str, Mapping[str, Any]]) -> None:
        """`remarks` are the user's further cells for each production's new order, such as its number."""
        goods = sorted(goods, key=lambda each: (each.arrives or 0, each.age))
        late = {(each.item, each.age): each.quantity for each in goods if each.source == LATE}
        for shipment in (each for each in reversed(self._reading.shipments) if each.item in self._rows):
            self._move_shipment(shipment, late)
        for item, rows in self._rows.items():
            self._store(item, rows, [each for each in goods if each.item == item and each.arrives is None])
        for each in (each for each in goods if each.arrives and each.source != LATE):
            self._order(each, remarks.get(each.source, {}))
        self._sum_orders()

    def _age(self, row: Row) -> int:
        return row.duration("age") if row.has("age") and row.name("item") in self._perishable else 0

    def _in_units(self, age: int) -> float | None:
        return round(age / (self._sheet.table.factors.get("age", 1.0) if self._sheet.table else 1.0), 9) or None

    def _move_shipment(self, shipment: Shipment, late: dict[tuple[str, int], float]) -> None:
        """What is `late` belongs to an item's last rows, as the first are taken to be delivered first."""
        row, column, item, quantity, arrives = shipment
        sheet = next(sheet for sheet in self._sheets.values() if sheet.table is row.table)
        left = quantity = means([quantity])[0]
        if arrives == 1:
            key = item, self._age(row)
            left = round(min(late.get(key, 0.0), quantity), 9)
            late[key] = late.get(key, 0.0) - left
        if arrives == 1 and not left:
            (self._arrived.add if sheet is self._sheet else sheet.delete)(row)
            return
        if is_undated(row):  # or it would stay a whole lead time away
            sheet.put(row, arrives=self._periods.cell(arrives, self._due_dates(sheet)))
        if left < quantity and "received" in sheet.places:
            sheet.put(
                row, received=round((row.number_in("received") if row.has("received") else 0) + quantity - left, 9)
            )
        if left < quantity and (column != "quantity" or "received" not in sheet.places):
            sheet.put(row, **{column: left})
        if sheet is not self._sheet:
            self._on_order[item] = self._on_order.get(item, 0.0) + left

    @staticmethod
    def _due_dates(sheet: Sheet) -> list[Any]:
        return [line.cells["arrives"] for line in sheet.lines if not is_undated(line)]

    def _store(self, item: str, rows: list[Row], goods: list[Goods]) -> None:
        arrived = {row.origin("in_transit") for row in rows if row in self._arrived}
        waiting = {row for row in rows if row.has("in_transit") and row.origin("in_transit") not in arrived}
        if not goods and (item in self._received or any(row.has("opening") for row in rows)):
            goods = [Goods(item, 0.0, 0, None, "")]  # or an item that nothing makes would be unknown
        held = self._held(item, rows, waiting, goods)
        for row in sorted(rows, key=held.__contains__):  # the last word on a merged cell is its holder's
            self._sheet.put(row, opening=held[row].quantity if row in held else None)
            if row in waiting:
                continue
            self._sheet.put(row, age=self._in_units(held[row].age) if row in held else None)
            if row.has("in_transit"):
                self._sheet.put(row, in_transit=None, arrives=None)
                self._sheet.edits.cells |= {(row.number, k): None for k in self._order_places(self._sheet)}
            if self._is_spare(row) and row not in held and (item in self._perishable or not row.has("opening")):
                self._sheet.delete(row)
        if item not in self._perishable and len({row.origin("opening") for row in rows if row.has("opening")}) > 1:
            self.notes.append(f"The stock of {item!r} was in several rows, and is now all in one of them.")

    def _held(self, item: str, rows: list[Row], waiting: set[Row], goods: list[Goods]) -> dict[Row, Goods]:
        """The row for each age of the stock. A batch stays in its row as it ages. What has no row gets a new one."""
        held, stocked = dict[Row, Goods](), [row for row in rows if row.has("opening")]
        batches = {self._age(row) + 1: row for row in reversed(stocked) if row not in waiting}
        free = [row for row in rows if not self._is_spare(row)]
        free = stocked + free if item not in self._perishable else free
        for each in sorted(goods, key=lambda each: each.age not in batches):
            fitting = (row for row in free if row not in held and (row not in waiting or self._age(row) == each.age))
            if row := batches.get(each.age) or next(fitting, None):
                held[row] = each
            else:
                self._sheet.add(item=self._code(item), opening=each.quantity, age=self._in_units(each.age))
        return held

    @staticmethod
    def _order_places(sheet: Sheet) -> list[int]:
        """Of the columns for an order's number, which the tables may not read."""
        return [k for key, k in sheet.headers.items() if loosely(key, LAYOUTS["open_orders"])[0] == "order"]

    def _is_spare(self, row: Row) -> bool:
        """Whether it says nothing but what there is of the item."""
        return row.has("opening", "in_transit") and row.cells.keys() <= _OF_GOODS and not self._sheet.is_shared

    def _code(self, item: str) -> Any:
        """As it is written in its rows, which may be as a number."""
        return next((cell for row in self._rows.get(item, ()) if type(cell := row.cells["item"]) is int), item)

    def _order(self, goods: Goods, remarks: Mapping[str, Any]) -> None:
        source = self._reading.chain.productions.get(goods.source)
        sheet = self._sheet if goods.age else self._sheet_for(source.kind if source else "")
        values = {
            "in_transit" if sheet is self._sheet else "quantity": goods.quantity,
            "arrives": self._periods.cell(goods.arrives or 0, self._due_dates(sheet)),
            "age": self._in_units(goods.age),
        }
        # With these left empty, it would be read as one more line of the order above.
        terms = {"order": f"plan {self._periods.new.label(1)}", "status": "open", "outstanding": goods.quantity}
        terms["supplier"] = source.supplier if source else None
        values |= {column: value for column, value in terms.items() if column in sheet.places}
        if "outstanding" in sheet.places and "quantity" not in sheet.places:
            del values["quantity"]
        others = {"note": goods.source, "supplier": terms["supplier"], **remarks}
        others = {key: cell for key, cell in others.items() if sheet.headers.get(key) not in sheet.edits.read}
        sheet.add(others, item=self._code(goods.item), **values)
        if "order" in remarks:
            places = [sheet.places["order"]] if "order" in sheet.places else self._order_places(sheet)
            sheet.edits.added[-1] |= dict.fromkeys(places[:1], remarks["order"])
        if sheet is not self._sheet:
            self._on_order[goods.item] = self._on_order.get(goods.item, 0.0) + goods.quantity

    def _sheet_for(self, kind: str) -> Sheet:
        """That of a new order. A list of items has no room for one."""
        for key in ("work_orders", "open_orders") if kind == "production" else ("open_orders",):
            if key in self._reading.tables:
                return self._sheets[key]
        return self._sheets["open_orders"] if self._sheet.is_shared else self._sheet

    def _sum_orders(self) -> None:
        """The stock table may give only the sum of an item's open orders."""
        read = {each.row.origin(each.column) for each in self._reading.shipments if each.row.table is self._sheet.table}
        for item, rows in self._rows.items():
            for row in (row for row in rows if row.has("in_transit") and row.origin("in_transit") not in read):
                if is_undated(row) and row.number_in("in_transit"):
                    self._sheet.put(row, in_transit=round(self._on_order.pop(item, 0.0), 9))
