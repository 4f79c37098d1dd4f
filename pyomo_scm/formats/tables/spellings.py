"""The headers and titles that planners and ERP systems use for our columns and tables."""

# As good as the column's own name.
SYNONYMS = {
    "lag": ["lead_time", "leadtime"],
    "period": ["periods"],
    "deviation": ["standard_deviation", "std_dev", "stdev", "std", "sd"],
    "quantity": ["qty"],
    "opening": ["opening_stock", "on_hand"],
    "storage_cost": ["holding_cost"],
    "minimum": ["minimum_order", "moq"],
    "multiple": ["order_multiple"],
}
# Words that are the same in a header. Letter case, spaces and punctuation do not count either.
SHORT = {"quantity": "qty", "number": "no", "nr": "no", "num": "no", "minimum": "min", "maximum": "max"}
SHORT |= {"delivery": "deliv", "vendor": "supplier", "quantities": "qty", "lines": "line"}

_ITEM = (
    "sku, product, material, part, article, item code, item no, part no, code; stock code, item id, sku code, sku id, "
    "product code, product no, product id, material no, material code, part code, article no, article code, matnr, "
    "internal reference, default code, inventory id, inventory item, stock item, order line product; "
    "item name, product name, product variant, display name, no"
)
_ORDERED = "qty ordered, order qty, ordered qty, ordered, order line qty, line qty"
# A semicolon starts those that count only if none before it is there. A key such as stock.item is for one table.
# A unit in brackets is the one that the system uses for that header.
USUAL = {
    "item": _ITEM,
    "period": "week, date, month, day, quarter, wk, week no, week starting, week commencing, start date; order date, "
    "posting date, document date, invoice date, billing date, transaction date, sales date, sale date, ship date, "
    "shipment date, shipping date, delivery date, requested date, forecast date, created on, creation date, "
    "date created, doc date, txn date, tran date, trans date, order reference order date, calendar week, "
    "calendar month, calendar day, calendar year week, calendar year month, year week, year month, fiscal week, "
    "fiscal period, week ending, week end, week start, budat, audat, fkdat, erdat",
    "lag": "planned delivery time (days), purchase lead time (days), delivery lead time (days), lead days (days), "
    "plifz (days), lead time calculation, supplier lead time, replenishment lead time, lt; "
    "in house production time (days), in house production (days), manufacturing lead time (days), "
    "manuf lead time (days), production lead time, transit time",
    "cost": "purchase price, purchase cost, variable cost, production cost, transport cost; direct unit cost, "
    "cost price, net price, supplier price, buy price; standard cost, standard price, std cost; last purchase price, "
    "last direct cost, last cost; average cost, avg cost, moving average price, moving price; price",
    "price": "selling price, sales price, sale price; list price, base price, net price, retail price",
    "capacity": "max, max quantity, max capacity",
    "minimum": "min order, min, min qty, min order qty; min lot size, minimal quantity, min purchase qty, bstmi",
    "multiple": "pack size, batch size, lot size, case size; case pack, case qty, pack qty, units per case, "
    "rounding value, reorder multiple, multiple quantity, order increment, standard pack, bstrf",
    "fixed_cost": "setup cost, order cost, ordering cost",
    "supplier": "vendor, supplier name, preferred supplier, primary supplier, main supplier, default supplier, "
    "name of supplier, buy from vendor name, supplier supplying plant; supplier no, supplier code, supplier id, "
    "supplier account, supplier a c, buy from vendor no, lifnr",
    "frozen": "frozen window, frozen periods, frozen zone, frozen horizon, freeze period",
    "firm": "firm orders, firm order, firm qty, firm planned orders",
    "safety_stock": "safety stock qty, safety stock level, buffer stock, eisbe; min stock, min inventory",
    "closing_value": "salvage value",
    "fill_rate": "service level, target service level",
    "mean": "average, avg, mean demand, average demand",
    "opening": "stock, inventory, stock on hand, qty, on hand qty, opening inventory, current stock; qty on hand, "
    "qty in stock, in stock, stock qty, on hand stock, unrestricted, unrestricted stock, unrestricted use, "
    "physical inventory, inventoried qty, location on hand, qoh, soh, labst; total stock, closing stock, balance; "
    "available, available qty, qty available, available stock, available physical, free stock",
    "storage_cost": "carrying cost, inventory cost",
    "shelf_life": "total shelf life (days)",
    "in_transit": "on order, open orders, transit; qty on order, on order qty, qty on purch order, on purchase order, "
    "open po qty, incoming, incoming qty, ordered in total, location on order",
    "arrives": "arrival, eta, due, due date, arrival date, delivery date; confirmed delivery date, confirmed date, "
    "confirmed receipt date, promised date, promise date, promised receipt date; expected receipt date, "
    "expected arrival, expected date, expected delivery, expected delivery date, receive by, due date receive by, "
    "order line expected arrival, date due, eindt; planned receipt date, scheduled date, date planned, "
    "requested receipt date, requested delivery date, required date, finish date, basic finish date, end date",
    "outstanding": "open qty, qty open, outstanding qty, qty outstanding, remaining qty, qty remaining, remaining, "
    "still to be delivered qty, still to be delivered, deliver remainder, qty due, balance qty, open",
    "received": "qty received, received qty, qty delivered, delivered qty, delivered, qty fulfilled received, "
    "order line received qty, finished qty, qty produced, qty completed, wemng",
    "order": "po, po no, purchase order, purchase order no, purchasing document, ebeln, order no, order reference, "
    "work order, production order, manufacturing order, prod order no; document no, reference",
    "status": "order status, line status, document status, po status",
    "type": "entry type; transaction type, document type, billing type",
    "year": "fiscal year, calendar year, yr",
    "base_quantity": "base qty, bom qty, batch qty",
    "measure": "key figure",
    "productions.output": f"item, makes, {_ITEM}",
    "inputs.production": "parent, assembly, recipe; parent item, parent sku, parent part, parent item no, parent code, "
    "parent material, parent part no, assembly item, finished good, finished item, header material, "
    "production bom no, bom no, bom, bill of materials",
    "inputs.item": "component, input, ingredient; component item, component no, component code, component sku, "
    "component part no, bom component, bom line component, child, child item, child part, member item, idnrk",
    "inputs.quantity": "qty per, usage, amount; component qty, comp qty, qty required, required qty, member qty, "
    "qty per assembly, bom line qty, menge",
    "demand.quantity": "demand, forecast, units, volume; forecast qty, demand qty, planned qty",
    "history.quantity": f"demand, sold, units, units sold, actual, actuals, {_ORDERED}, demand qty, kwmeng; sales qty, "
    "qty sold, sold qty; qty shipped, shipped qty, qty delivered, delivered qty, delivery qty; qty invoiced, "
    "invoiced qty, invoice qty, billed qty, qty billed, fkimg, menge; sales, orders, volume",
    "open_orders.quantity": f"scheduled qty; {_ORDERED}, po qty, on order, in transit, target qty, "
    "qty to produce, menge",
    "safety_stock.quantity": "safety stock, safety stock qty, safety stock level, buffer stock, min stock",
    "transfers.item": "source, origin",
    "transfers.to": "destination",
}
# Where a sheet has all of these headers, they are these columns. In each, "Quantity" is that of the parent.
TOGETHER = {
    "inputs": [
        {"quantity": header, "base_quantity": "Quantity"} for header in ("BoM Lines/Quantity", "Component quantity")
    ]
}
# A bill of materials with one of these in a header has its parent under Item, Material or the like.
COMPONENT_WORDS = {"component", "child", "member", "ingredient", "input", "idnrk"}
TITLES = {
    "productions": "supply, suppliers, purchases, purchasing, sources, operations, items, item master, "
    "material master, products, materials, price list, vendor pricelists",
    "inputs": "bom, bill of materials, bills of materials, recipes, components, bom lines, production bom",
    "by_products": "co products, scrap",
    "transfers": "lanes, moves, transport",
    "demand": "forecast, sales forecast, demand forecast",
    "stock": "inventory, on hand, stock on hand, on hand inventory, stock levels, warehouse stock, mb52",
    "open_orders": "open pos, purchase orders, open purchase orders, purchase lines, purchase order lines, "
    "po lines, on order, in transit, scheduled receipts, me2m, me2n, me2l",
    "work_orders": "open work orders, production orders, open production orders, manufacturing orders, wip, coois",
    "waiting": "backlog, backorders",
    "history": "sales, sales history, demand history, order history, sales orders, order lines, sales lines, "
    "invoice lines, item ledger entries, va05",
    "settings": "parameters, setup",
    "columns": "mapping, column mapping, headers",
}
