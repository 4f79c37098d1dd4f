import numpy as np
import pytest

import pyomo_scm as scm
from pyomo_scm.arrays import Sparse
from pyomo_scm.program.highs import HighsProgram


class Names:
    def describe_row(self, row):
        return ["labour", "space", "extra"][row]

    def describe_column(self, column):
        return ["chairs", "tables"][column]


def program(space=1.0, least=0.0, room=4.0):
    """Its optimum is 11, at 1 chair and 3 tables."""
    matrix = Sparse([[0.0, -1.0], [-1.0, -space]])
    bounds = np.array([0.0, least]), np.full(2, np.inf)
    return HighsProgram(np.array([2.0, 3.0]), *bounds, matrix, np.array([-3.0, -room]), names=Names())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: program(space=1e15), "coefficient of tables in space"),
        (lambda: program(least=1e20), "bounds of tables"),
        (lambda: program(room=-1e20), "limit of space"),
        (lambda: program().add_dense_row(np.array([np.inf, 1.0]), 0.0), "coefficient of chairs in extra"),
        (lambda: program().set_rhs(np.array([np.nan]), np.array([1])), "nan as the limit of space"),
        (lambda: program().set_bounds(np.zeros(1), np.array([np.nan]), np.array([1])), "bounds of tables"),
        (lambda: program().set_entries(np.array([[0, 1]]), np.array([-1e16])), "coefficient of tables in labour"),
        (lambda: program().add_columns(*np.ones((3, 1)), Sparse([[1e15, 0.0]])), "add columns"),
        (lambda: program().set_squares(np.array([0]), np.array([1e16])), "quadratic weights"),
        (lambda: program().delete_rows(np.array([7])), "delete rows"),
        (lambda: program().set_options(no_such_option=1), "no_such_option"),
    ],
)
def test_a_refused_change_is_an_error_that_names_its_cause(change, message):
    with pytest.raises(scm.SolverError, match=message):
        change()


def test_a_warning_is_not_an_error():
    solver = program()
    solver.add_dense_row(np.array([1e-14, -1.0]), -2.0)  # HiGHS drops the tiny coefficient
    assert solver.solve() == "optimal" and solver.solution().value == pytest.approx(10)


def test_a_basis_that_does_not_fit_means_a_cold_start():
    other, solver = program(), program()
    other.add_dense_row(np.ones(2), 0.0)
    other.solve()
    solver.start_from(other.highs.getBasis())
    assert solver.solve() == "optimal" and solver.solution().value == pytest.approx(11)


def test_a_file_that_cannot_be_written_is_reported(tmp_path):
    assert program().write(str(tmp_path / "model.lp")) and not program().write(str(tmp_path / "model.unknown"))
