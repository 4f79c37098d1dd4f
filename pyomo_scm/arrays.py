"""Array types, and the choice between dense and sparse storage."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Sparse: TypeAlias = sparse.csr_array

# Below this many cells a dense product beats SciPy's call overhead.
_DENSE_CELLS = 4000


def for_products(matrix: Sparse) -> Any:
    """The matrix in whichever form multiplies faster."""
    rows, columns = matrix.shape
    return matrix.toarray() if rows * columns <= _DENSE_CELLS else matrix


def from_triplets(triplets: list[tuple[int, int, float]], shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from (row, column, value) triplets; repeats add up."""
    table = np.array(triplets, dtype=float).reshape(-1, 3)
    return Sparse((table[:, 2], (table[:, 0].astype(int), table[:, 1].astype(int))), shape=shape)
