import numpy as np
from scipy.optimize import linprog

from pyomo_scm.arrays import Sparse
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.recourse import rows_that_can_break

WIDTH = 4


def random_program(rng):
    """Two periods of equalities and other rows. Some columns have a bound, or a row that limits them."""
    rows = []
    for t in (0, 1):
        for k in range(rng.integers(1, 3)):
            entries = rng.choice([-1.0, 0, 1], 2 * WIDTH) * (np.arange(2 * WIDTH) // WIDTH <= t)
            entries[: t * WIDTH] = rng.choice([abs, np.positive])(entries[: t * WIDTH])
            rhs = float(rng.integers(-2, 4))
            rows += [(f"row {t} {k}", t, sign * entries, sign * rhs) for sign in (1, -1)[: rng.integers(1, 3)]]
        rows.append((f"limit {t}", t, -np.eye(2 * WIDTH)[t * WIDTH], -float(rng.integers(4))))
    names, periods, matrix, rhs = zip(*rows, strict=True)
    zeros, upper = np.zeros(2 * WIDTH), rng.choice([np.inf, np.inf, np.inf, 2], 2 * WIDTH)
    columns = list("abcd" * 2), np.repeat([0, 1], WIDTH), zeros, zeros, upper
    by_row = list(names), np.array(periods), np.zeros(len(rhs), dtype=bool), Sparse(np.array(matrix)), np.array(rhs)
    return FlatProgram(2, *columns, *by_row, {}, {}, {}, {})


def test_rows_that_are_said_to_hold_always_do_so_after_any_first_decision():
    rng = np.random.default_rng(0)
    safe = [flat for _ in range(1000) if not rows_that_can_break(flat := random_program(rng)).any()]
    assert sum(flat.can_be_infeasible for flat in safe) > 20  # which the program's own test would not have passed
    for flat in safe:
        matrix, is_first = flat.matrix.toarray(), flat.row_period == 0
        bounds = [(0, min(most, 50)) for most in flat.upper[:WIDTH]]
        first = linprog(rng.normal(size=WIDTH), -matrix[is_first, :WIDTH], -flat.rhs[is_first], bounds=bounds)
        assert first.success
        left = flat.rhs[~is_first] - matrix[~is_first, :WIDTH] @ first.x
        bounds = [(0, most) for most in flat.upper[WIDTH:]]
        assert linprog(np.zeros(WIDTH), -matrix[~is_first, WIDTH:], -left, bounds=bounds).success
