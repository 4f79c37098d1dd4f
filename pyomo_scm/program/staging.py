"""Cuts a flat program into stages, finding the state that each passes on (dissertation 5.3)."""

import numpy as np

from pyomo_scm.arrays import Ints, from_triplets
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.staged import Stage
from pyomo_scm.uncertainty.history import transitions
from pyomo_scm.uncertainty.polynomial import Quantity
from pyomo_scm.uncertainty.shocks import Shocks

Triplets = list[tuple[int, int, float]]


class _States:
    """A state is a weighted sum of earlier columns: so lags need no dummy items, and equal sums are kept once."""

    def __init__(self, flat: FlatProgram) -> None:
        self.period = flat.column_period.tolist()
        self.first = [flat.columns_of(t).start for t in range(flat.periods)]
        self.ids: list[dict[object, int]] = [{} for _ in range(flat.periods)]
        self.produce: list[Triplets] = [[] for _ in range(flat.periods)]
        self.keep: list[Triplets] = [[] for _ in range(flat.periods)]

    def carry(self, terms: list[tuple[int, float]], until: int) -> tuple[int, float]:
        """The state that leaves period `until - 1`, and the factor that makes it the sum of the sorted terms."""
        lead, state = terms[0][1], None
        added: dict[int, list[tuple[int, float]]] = {}
        for column, weight in terms:
            added.setdefault(self.period[column], []).append((column, weight / lead))
        for t in range(self.period[terms[0][0]], until):
            key = (state, tuple((column, round(weight, 12)) for column, weight in added.get(t, ())))
            if key not in self.ids[t]:
                new = self.ids[t][key] = len(self.ids[t])
                self.produce[t] += [(new, column - self.first[t], weight) for column, weight in added.get(t, ())]
                if state is not None:
                    self.keep[t].append((new, state, 1.0))
            state = self.ids[t][key]
        assert state is not None
        return state, lead


def make_stages(flat: FlatProgram, shocks: list[Shocks] | None = None) -> list[Stage]:
    """One stage for each period. `shocks` overrides when variables are seen."""
    states, periods = _States(flat), range(flat.periods)
    own: list[Triplets] = [[] for _ in periods]
    inflow: list[Triplets] = [[] for _ in periods]
    random_own: list[dict[tuple[int, int], Quantity]] = [{} for _ in periods]
    random_inflow: list[dict[tuple[int, int], Quantity]] = [{} for _ in periods]
    first_row = [flat.rows_of(t).start for t in periods]
    matrix = flat.matrix.sorted_indices()
    starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for i, t in enumerate(flat.row_period.tolist()):
        cells = zip(indices[starts[i] : starts[i + 1]], data[starts[i] : starts[i + 1]], strict=True)
        terms = [(j, weight) for j, weight in cells if weight and (i, j) not in flat.random_matrix]
        own[t] += [(i - first_row[t], j - states.first[t], weight) for j, weight in terms if j >= states.first[t]]
        if earlier := [(j, weight) for j, weight in terms if j < states.first[t]]:
            inflow[t].append((i - first_row[t], *states.carry(earlier, t)))
    for (i, j), quantity in flat.random_matrix.items():
        t = int(flat.row_period[i])
        if j >= states.first[t]:
            random_own[t][i - first_row[t], j - states.first[t]] = quantity
        else:
            random_inflow[t][i - first_row[t], states.carry([(j, 1.0)], t)[0]] = quantity

    random = [
        (
            _within(flat.random_rhs, flat.rows_of(t)),
            _within(flat.random_upper, flat.columns_of(t)),
            _within(flat.random_profit, flat.columns_of(t)),
            random_own[t],
            random_inflow[t],
        )
        for t in periods
    ]
    steps = transitions([[q for kind in kinds for q in kind.values()] for kinds in random], shocks or flat.shocks)
    stages = []
    for t in periods:
        rows, columns = flat.rows_of(t), flat.columns_of(t)
        height, width = rows.stop - rows.start, columns.stop - columns.start
        states_in, states_out = len(states.ids[t - 1]) if t else 0, len(states.ids[t])
        places: list[Ints] = [np.array(list(kind), dtype=np.int64) for kind in random[t]]
        stages.append(
            Stage(
                max(int(flat.user_periods.stages[t]), 0) + 1,
                flat.column_names[columns],
                [flat.describe_row(i) for i in range(rows.start, rows.stop)],
                flat.profit[columns],
                flat.lower[columns],
                flat.upper[columns],
                flat.rhs[rows],
                matrix=from_triplets(own[t], (height, width)),
                inflow=from_triplets(inflow[t], (height, states_in)),
                produce=from_triplets(states.produce[t], (states_out, width)),
                keep=from_triplets(states.keep[t], (states_out, states_in)),
                transition=steps[t],
                random_rhs=places[0],
                random_upper=places[1],
                random_profit=places[2],
                random_matrix=places[3].reshape(-1, 2),
                random_inflow=places[4].reshape(-1, 2),
            )
        )
    return stages


def _within(random: dict[int, Quantity], span: slice) -> dict[int, Quantity]:
    return {k - span.start: q for k, q in random.items() if span.start <= k < span.stop}
