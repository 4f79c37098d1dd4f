"""The goods that expire or are thrown away, whether or not that costs anything."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Floats, Sparse, from_triplets
from pyomo_scm.chain.reading import unaged
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.labels import Label
from pyomo_scm.results.paths import Batch, realised
from pyomo_scm.uncertainty.polynomial import evaluate


class Waste:
    """It is the surplus of an item's balances, its disposals, and the stock that was not taken up.

    Goods are the items that are kept, sold or in stock. What could be kept past the last period is not waste.
    """

    def __init__(self, flat: FlatProgram, labels: Sequence[Label]) -> None:
        shown = [label for label in labels if not label.hidden]
        goods = dict.fromkeys(each.item for each in shown if each.kind in ("storage", "demand", "stock") and each.item)
        stored = {each.item for each in shown if each.kind == "storage"}
        keys = [(t, item) for t in range(flat.periods) for item in goods if t + 1 < flat.periods or item not in stored]
        place = {key: k for k, key in enumerate(keys)}
        self.index = pd.DataFrame([(t + 1, item) for t, item in keys], columns=["period", "item"])
        rows = (
            (i, place.get((flat.row_period[i], unaged(flat.row_names[i]))))
            for i in np.flatnonzero(flat.is_balance).tolist()
        )
        self._flat, self._rows = flat, {i: k for i, k in rows if k is not None}
        self._from_rows = from_triplets([(i, k, 1.0) for i, k in self._rows.items()], (len(flat.rhs), len(keys)))

        def columns(kind: str) -> Sparse:
            chosen = (j for j, each in enumerate(labels) if each.kind == kind and each.role != "orders")
            own = ((j, place.get((flat.column_period[j], labels[j].item or ""))) for j in chosen)
            return from_triplets([(j, k, 1.0) for j, k in own if k is not None], (len(labels), len(keys)))

        self._from_stock = columns("stock")
        self._from_runs = Sparse(flat.matrix.T @ self._from_rows + columns("disposal") - self._from_stock)

    def measure(self, count: int, batch: Batch, runs: Floats, upper: Floats) -> Floats:
        flat = self._flat
        found = runs @ self._from_runs - realised(flat.rhs, flat.random_rhs, count, batch) @ self._from_rows
        found += np.where(np.isfinite(upper), upper, runs) @ self._from_stock
        cells = [(i, j) for i, j in flat.random_matrix if i in self._rows]
        for (i, j), value in zip(cells, evaluate([flat.random_matrix[cell] for cell in cells], batch), strict=True):
            found[:, self._rows[i]] += (value - flat.matrix[i, j]) * runs[:, j]
        return np.asarray(found.clip(0))
