"""Why each order is placed: what is on hand and on order, what is needed until it arrives, and the risk."""

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Floats, Sparse, from_triplets
from pyomo_scm.chain.reading import unaged
from pyomo_scm.program.labels import Label
from pyomo_scm.results.accounts import Accounts
from pyomo_scm.results.paths import Batch, realised
from pyomo_scm.results.tally import Tally
from pyomo_scm.uncertainty.polynomial import evaluate

_ROUNDING = 1e-4  # of an order: a smaller need for it is a solver's rounding
_ON_ORDER = ("transit_", "late_")  # how the names of goods in transit begin


class Reasons:
    """Follows each order's item on simulated paths, to the end of the period in which the order arrives.

    That is the span which the order must cover: the next period's order comes a period later.
    """

    def __init__(self, accounts: Accounts, orders: pd.DataFrame) -> None:
        self._orders, self._tallies = orders, dict[str, Tally]()
        self._flat = flat = accounts.flat_policy.flat
        self._labels = labels = [accounts.flat_policy.labels[name] for name in flat.column_names]
        place = {name: j for j, name in enumerate(flat.column_names[flat.columns_of(0)])}
        self._columns = [place[name] for name in orders["production"]]
        self._last = np.array([min((labels[j].lags or [0])[-1], flat.periods - 1) for j in self._columns])
        self._of_item = orders.groupby("item", sort=False).indices
        sales = zip(accounts.sales["item"], accounts.sales["period"] - 1, strict=True)
        self._sales, self._last_sales = self._spans(list(sales))
        rows = zip(map(unaged, flat.row_names), flat.row_period, flat.is_balance, strict=True)
        self._rows, self._last_rows = self._spans([(item if is_balance else None, t) for item, t, is_balance in rows])
        stock = [each.item if each.kind == "stock" and each.role != "orders" else None for each in labels]
        self._stock = self._spans(list(zip(stock, flat.column_period, strict=True)))[0]
        self._is_stock = np.array([item is not None for item in stock])

    def _spans(self, keys: list[tuple[str | None, int]]) -> tuple[Sparse, Sparse]:
        """From some (item, period) pairs to the orders: those in an order's span, and those in its last period."""
        pairs = [(i, k, self._last[k] - t) for i, (item, t) in enumerate(keys) for k in self._of_item.get(item, ())]
        shape = (len(keys), len(self._orders))
        within = from_triplets([(i, k, 1.0) for i, k, left in pairs if left >= 0], shape)
        return within, from_triplets([(i, k, 1.0) for i, k, left in pairs if left == 0], shape)

    def _flows(self, rows: Sparse) -> tuple[Sparse, Sparse, Sparse]:
        """From runs to each order's item in some balances: what arrives, what is used, and what is sold."""
        cells = (self._flat.matrix.T @ rows).tocoo()
        items, found = self._orders["item"].tolist(), dict[str, list[tuple[int, int, float]]]()
        for j, k, amount in zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True):
            way = "arrives" if amount > 0 else _taken_for(self._labels[j], items[k])
            found.setdefault(way, []).append((j, k, abs(amount)))
        arrives, used, sold = (from_triplets(found.get(way, []), cells.shape) for way in ("arrives", "used", "sold"))
        return arrives, used, sold

    def add(self, count: int, batch: Batch, runs: Floats, measures: dict[str, Floats]) -> None:
        """`runs` has every column, and `measures` are those of `Accounts`."""
        flat, (arrives, used, sold) = self._flat, self._flows(self._last_rows)
        runs = np.where(self._is_stock, realised(flat.upper, flat.random_upper, count, batch), runs)
        left = runs @ (arrives - used - sold)
        rows = set(self._last_rows.nonzero()[0].tolist())
        cells = [(i, j) for i, j in flat.random_matrix if i in rows]
        for (i, j), value in zip(cells, evaluate([flat.random_matrix[cell] for cell in cells], batch), strict=True):
            left += np.outer((value - flat.matrix[i, j]) * runs[:, j], self._last_rows[[i]].toarray())
        ordered = runs[:, self._columns] * self._units()
        is_short = measures["short"] @ self._last_sales > 0
        found = {
            "demand": measures["demand"] @ self._sales + runs @ self._flows(self._rows)[1],
            "risk_without": is_short | (left < (1 - _ROUNDING) * ordered),
            "risk_with": is_short,
        }
        for name, values in found.items():
            self._tallies.setdefault(name, Tally()).add(values.astype(float))

    def _units(self) -> Floats:
        """Of its item, that one run of each order brings. 1 where helpers deliver it."""
        units = (self._flat.matrix[:, self._columns].T @ self._rows).diagonal()
        return np.where(units > 0, units, 1.0)

    def table(self) -> pd.DataFrame:
        """The orders, with the mean demand of their span, and the chances of a shortage in its last period.

        An item that is not sold has no `risk_with`: the plan never uses more of it than there is.
        """
        flat, amounts = self._flat, np.where(self._is_stock, self._flat.upper, 0.0)
        names = zip(flat.column_names, flat.column_period, strict=True)
        is_due = np.array([t > 0 or name.startswith(_ON_ORDER) for name, t in names])
        found = {name: tally.mean for name, tally in self._tallies.items()}
        found["risk_with"] = np.where(self._last_sales.sum(axis=0) > 0, found["risk_with"], np.nan)
        stock = {"on_hand": np.where(is_due, 0.0, amounts), "on_order": np.where(is_due, amounts, 0.0)}
        found |= {name: each @ self._stock for name, each in stock.items()}
        return self._orders.assign(safety_stock=self._safety_stocks(), **found)

    def _safety_stocks(self) -> Floats:
        """In each order's last period: the right-hand side of the row in which its item's shortfall stands."""
        short = [each.item if each.role == "safety_stock" else None for each in self._labels]
        last = self._spans(list(zip(short, self._flat.column_period, strict=True)))[1]
        return np.asarray(self._flat.rhs @ (self._flat.matrix @ last))


def _taken_for(label: Label, item: str) -> str:
    if label.kind == "demand":
        return "sold"
    is_left_over = label.kind in ("storage", "salvage", "disposal") or (label.hidden and label.item == item)
    return "left over" if is_left_over else "used"
