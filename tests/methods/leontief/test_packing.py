import numpy as np
import pytest
from scipy import optimize, sparse

import pyomo_scm as scm
from pyomo_scm.methods.leontief import searches, weights
from pyomo_scm.methods.leontief.bracket import Bracket
from pyomo_scm.methods.leontief.packing import Packer
from pyomo_scm.program.reading import compile_any


def check(found, matrix, profit, upper, epsilon):
    best = -optimize.linprog(-profit, -matrix, np.zeros(matrix.shape[0]), bounds=[(0, u) for u in upper]).fun
    assert found.converged
    assert (1 - epsilon) * found.bound <= found.profit <= best + 1e-7 <= found.bound + 2e-7
    assert found.profit == pytest.approx(profit @ found.runs)
    assert (matrix @ found.runs).min() >= -1e-9
    assert ((found.runs >= 0) & (found.runs <= upper)).all()


@pytest.mark.parametrize("algorithm", ["young", "garg_koenemann"])
@pytest.mark.parametrize("seed", range(3))
def test_lagrangian_subproblems_from_warm_starts(seed, algorithm, random_chain):
    flat, rng = compile_any(random_chain(seed)).flat, np.random.default_rng(seed)
    packer, found = Packer(flat.matrix), None
    for _ in range(5):
        profit = flat.profit + rng.normal(0, 3, len(flat.profit))
        upper = np.minimum(flat.upper, 60) * rng.uniform(0.5, 1, len(profit)) * (rng.random(len(profit)) > 0.05)
        found = packer.solve(profit, upper, 0.01, algorithm=algorithm, start=found)
        check(found, flat.matrix, profit, upper, 0.01)


def test_units_do_not_matter(random_chain):
    flat, rng = compile_any(random_chain(1)).flat, np.random.default_rng(0)
    rows, columns = (10.0 ** rng.integers(-6, 7, size) for size in flat.matrix.shape)
    matrix = sparse.diags_array(rows) @ flat.matrix @ sparse.diags_array(columns)
    scaled = Packer(matrix).solve(1e-9 * flat.profit * columns, flat.upper / columns, 0.01)
    plain = Packer(flat.matrix).solve(flat.profit, flat.upper, 0.01)
    assert scaled.converged
    assert 1e9 * scaled.profit == pytest.approx(plain.profit, rel=0.01)


def test_most_flows_use_a_kept_tree(random_chain):
    flat = compile_any(random_chain(0)).flat
    packing = searches._Packing(Bracket(Packer(flat.matrix).system, flat.profit, flat.upper, 0.01), None)
    for _ in range(8):
        packing.adapt_step()
        packing.advance()
    _, built, sent = packing.kept.counts
    assert 0 < built < sent / 2


def test_a_full_store_of_trees_is_emptied(random_chain, monkeypatch):
    monkeypatch.setattr(weights, "_MOST_KEPT", 0)
    flat = compile_any(random_chain(0)).flat
    check(Packer(flat.matrix).solve(flat.profit, flat.upper, 0.01), flat.matrix, flat.profit, flat.upper, 0.01)


def test_a_very_deep_tree():
    depth = 20_000
    matrix = sparse.eye_array(depth, depth + 1) - sparse.eye_array(depth, depth + 1, k=1)
    profit, upper = np.append(np.full(depth, -1.0), 2 * depth), np.append(np.full(depth, np.inf), 3)
    assert Packer(matrix).solve(profit, upper, 0.01).profit == 3 * depth


def test_bad_vectors():
    with pytest.raises(scm.ModelError, match="column 1"):
        Packer(sparse.csr_array([[1.0, -1.0]])).solve(np.ones(2), np.array([1, np.nan]), 0.1)
