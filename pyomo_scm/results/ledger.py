"""Drives a batch of paths through a policy, and accounts for it in the user's own terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Floats, Ints, Sparse, from_triplets
from pyomo_scm.chain.done import is_change_variable
from pyomo_scm.results.controller import Decision, Walk
from pyomo_scm.results.paths import Batch
from pyomo_scm.results.policy import Playbook
from pyomo_scm.uncertainty.polynomial import Quantity, evaluate

_FULL = 1 - 1e-6


@dataclass
class Walked:
    """A row for each path. Runs and capacity prices have the user's columns, and row prices the user's rows."""

    objective: Floats
    broken: Floats
    runs: Floats
    row_prices: Floats
    capacity_prices: Floats


class Ledger:
    """Which of a program's columns are runs, stock, sales and capacities. Index frames label each measure."""

    def __init__(self, playbook: Playbook) -> None:
        self.playbook, flat = playbook, playbook.flat
        labels = [playbook.labels[name] for name in flat.column_names]
        columns = pd.DataFrame(
            {
                "period": flat.column_period + 1,
                "production": flat.column_names,
                "kind": [label.kind for label in labels],
                "item": [label.item for label in labels],
            }
        )
        hidden = np.array([label.hidden for label in labels], dtype=bool)
        self._changes = np.flatnonzero(columns["kind"].eq("variable") & columns["production"].map(is_change_variable))
        self.runs = columns[~hidden].drop(index=self._changes)
        self.sales = self.runs.loc[self.runs["kind"] == "demand", ["period", "production", "item"]]
        limited = self.runs[~self.runs["kind"].isin(["demand", "stock"])]
        self.capacities = limited[np.isfinite(flat.upper[limited.index]) & (flat.upper[limited.index] > 0)]
        stored = self.runs[self.runs["kind"] == "storage"]
        self.stock = stored[["period", "item"]].drop_duplicates()
        cells = zip(stored.index, stored.groupby(["period", "item"], sort=False).ngroup(), strict=True)
        self._to_stock = from_triplets([(j, k, 1.0) for j, k in cells], (len(columns), len(self.stock)))
        rows = pd.DataFrame({"period": flat.row_period + 1, "item": flat.row_names})
        self.items = rows[flat.is_balance & rows["item"].isin(self.runs["item"])]

    @property
    def wanted(self) -> dict[str, list[Quantity]]:
        """The demand of each sale, by period."""
        flat = self.playbook.flat
        return {
            name: [flat.random_upper.get(j, float(flat.upper[j])) for j in group.index]
            for name, group in self.sales.groupby("production", sort=False)
        }

    def measure(self, count: int, batch: Batch) -> dict[str, Floats]:
        """Every measure of a batch, with a row for each path."""
        flat, walked = self.playbook.flat, self.walk(count, batch)
        upper = _realised(flat.upper, flat.random_upper, count, batch)
        demand, sales = upper[:, self.sales.index], walked.runs[:, self.sales.index]
        demand = np.where(np.isfinite(demand), demand, sales)
        capacity, used = upper[:, self.capacities.index], walked.runs[:, self.capacities.index]
        penalty = 0.0 - walked.runs[:, self._changes] @ flat.profit[self._changes]
        goodwill = np.zeros(count)
        return {
            "profit": (walked.objective + penalty + goodwill)[:, None],
            "charges": np.column_stack([goodwill, penalty, walked.broken]),
            "runs": walked.runs[:, self.runs.index],
            "stock": walked.runs @ self._to_stock,
            "demand": demand,
            "sales": sales,
            "lost_demand": np.where(sales >= demand * (1 - 1e-9), 0.0, demand - sales),
            "capacity": capacity,
            "used": used,
            "full": (used >= capacity * _FULL).astype(float),
            "item_values": walked.row_prices[:, self.items.index],
            "capacity_values": walked.capacity_prices[:, self.capacities.index],
        }

    def walk(self, count: int, batch: Batch) -> Walked:
        playbook, flat = self.playbook, self.playbook.flat
        walked = Walked(
            np.full(count, playbook.offset),
            np.zeros(count),
            np.zeros((count, len(flat.profit))),
            np.tile(playbook.price_offset, (count, 1)),
            np.zeros((count, len(flat.profit))),
        )
        for piece, (own, units) in zip(playbook.pieces, self._own_columns, strict=True):
            part, walk = piece.part, Walk(piece, count)
            decisions = [walk.step(_table(s.transition.shocks.names, count, batch))[1] for s in part.stages]
            walked.objective += part.money * walk.profit
            walked.broken = np.maximum(walked.broken, walk.broken)
            walked.runs += np.hstack([decision.runs for decision in decisions]) @ Sparse(part.lift.T)
            rows = [_prices(d, d.row_prices, len(s.rhs)) for d, s in zip(decisions, part.stages, strict=True)]
            walked.row_prices += np.hstack(rows) @ Sparse(part.price_lift.T)
            limits = np.hstack([_prices(d, d.capacity_prices, d.runs.shape[1]) for d in decisions])
            walked.capacity_prices[:, own] = limits * (part.money / units)
        return walked

    @cached_property
    def _own_columns(self) -> list[tuple[Ints, Floats]]:
        """For each part, the user's column behind each of its own, and that column's unit."""
        flat, found = self.playbook.flat, []
        place = {key: j for j, key in enumerate(zip(flat.column_names, flat.column_period.tolist(), strict=True))}
        for part in (piece.part for piece in self.playbook.pieces):
            keys = zip(part.flat.column_names, part.flat.column_period.tolist(), strict=True)
            own = np.array([place[key] for key in keys], dtype=np.int64)
            found.append((own, np.asarray(part.lift[own].diagonal())))
        return found


def _table(names: list[str], count: int, batch: Batch) -> Floats:
    return np.column_stack([np.zeros((count, 0)), *(batch[name] for name in names)])


def _prices(decision: Decision, prices: Floats | None, width: int) -> Floats:
    return np.full((len(decision.runs), width), np.nan) if prices is None else prices


def _realised(means: Floats, random: Mapping[int, Quantity], count: int, batch: Batch) -> Floats:
    values = np.tile(means, (count, 1))
    for j, column in zip(random, evaluate(list(random.values()), batch), strict=True):
        values[:, j] = column
    return values
